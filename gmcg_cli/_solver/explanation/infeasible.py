"""The account of constraints that cannot hold."""

import numpy as np

from gmcg_cli._solver.explanation.conflict import Conflict, smallest_conflict, spread_conflict
from gmcg_cli._solver.explanation.finding import Finding, counted, listed, paragraph, table
from gmcg_cli._solver.explanation.scene import Scene
from gmcg_cli._solver.explanation.suspects import Suspect, suspect_bounds, suspect_rows

_SHOWN = 4


def infeasible(scene: Scene) -> Finding | None:
    if not scene.excess.any():
        return None
    if not len(scene.x):  # Pyomo hands over fixed variables as constants
        name = scene.function_name(int(np.abs(scene.excess).argmax()))
        return Finding(f"Look first at {name}: it is violated, and every variable is fixed.", _violations(scene))
    return described(scene, smallest_conflict(scene) or spread_conflict(scene))


def described(scene: Scene, conflict: Conflict) -> Finding:
    rows, bounds = suspect_rows(scene, conflict), suspect_bounds(scene, conflict)
    row_count, bound_count = int(np.count_nonzero(conflict.y)), int(np.count_nonzero(conflict.z))
    chief = bounds[0] if bounds and bounds[0].oddity and bounds[0].rank > rows[0].rank else rows[0]
    others = [
        counted(count - is_one, f"{'other ' * is_one}{noun}")
        for count, is_one, noun in (
            (row_count, not chief.limit, "constraint"),
            (bound_count, bool(chief.limit), "bound"),
        )
        if count > is_one
    ]
    if row_count <= 2 + (not chief.limit) and (names := [row.name for row in rows if row is not chief]):
        others[:1] = names
    culprit = f"Look first at {f'the bound {chief.name} {chief.limit}' if chief.limit else chief.name}, which "
    culprit += f"conflicts with {listed(others)}" if others else "no small step mends"
    culprit += f": {chief.oddity}." if chief.oddity else "."
    about = "" if conflict.proven else "roughly "
    lines = _table(f"In conflict, with {about}how far each alone would have to give:", rows, row_count)
    lines += _table("The bounds that hold them:", bounds, bound_count)
    for suspect in [each for each in rows + bounds if each.oddity and each is not chief][:1]:
        lines += paragraph(f"Also odd is {suspect.name}: {suspect.oddity}.")
    if conflict.proven and row_count == 1 and not bound_count:
        lines += paragraph("Its gradient vanishes here. If it can hold at all, start somewhere else.")
    return Finding(culprit, lines + _violations(scene))


def _violations(scene: Scene) -> list[str]:
    worst = int(np.abs(scene.excess).argmax())
    return paragraph(
        f"The returned point violates {counted(int(scene.violated.sum()), 'constraint')}, "
        f"and {scene.function_name(worst)} the most, by {abs(scene.excess[worst]):.3g}."
    )


def _table(title: str, suspects: list[Suspect], total: int) -> list[str]:
    rows = [(f"{each.name} {each.limit}".strip(), f"{each.give:.3g}") for each in suspects[:_SHOWN]]
    return table(title, rows, total)
