"""One run of one method: the same start, clock, thread count and verdict for all of them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from gmcg_cli._clock import cpu_time, import_untimed, wall_time
from gmcg_cli._errors import Unsupported
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.threads import one_thread
from gmcg_cli._linalg.vectors import norm
from gmcg_cli._memory import require_memory
from gmcg_cli._model.problem import PatternGrew, Problem, first_few, moved_in
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.context import Observer, Run
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.lifted import LiftedRun, observing_without_sums, with_room_for_sums, without_sums
from gmcg_cli._solver.loop import optimise
from gmcg_cli._solver.methods import METHODS, resolve
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import MESSAGES, Interrupted, Outcome, Progress, Stop
from gmcg_cli._solver.peers.peer import Peer

Start = tuple[Floats, Floats, Floats | None]  # x, u and z
Given = Sequence[Floats | None]  # the same, as far as the caller has them
_CONFIRMATIONS = 3  # runs from a point that passed the test, but not when it was measured afresh
_AT_REST = ("converged", "no_progress", "precision_limit", "infeasible")  # endings that a poor derivative can cause


@cache
def implementation(method: str) -> Any:
    """The method's class. Importing it loads its kernels."""
    module, name = METHODS[method].implementation.split(":")
    return getattr(import_untimed(f"{__package__}.{module}"), name)


def solve(
    problem: Problem,
    method: str,
    options: Options,
    observer: Observer | None = None,
    x0: Floats | None = None,
    u0: Floats | None = None,
    z0: Floats | None = None,
    own_units: bool = False,
    explain: bool = True,
) -> Outcome:
    """A start that is left out is the problem's own. Everything given and returned has the problem's full size.

    `own_units` is for a user's call. `auto` is then judged by its own test, which has no units,
    and may reuse its analysis of the same patterns. A record goes by the common test, and times the analysis.
    Without `explain`, a failure has only its status's message, and the caller may apply `explained` later.
    """
    options = resolve(method, options)
    if lifted := _lifted_for(problem, method, options):
        observer = observer and observing_without_sums(problem, observer)
        given = [with_room_for_sums(lifted, vector) for vector in (x0, u0, z0)]
        outcome, interrupted = _run(LiftedRun, lifted, method, options, observer, given, own_units)
        outcome = without_sums(problem, outcome)
    else:
        outcome, interrupted = _run(Run, problem, method, options, observer, (x0, u0, z0), own_units)
    if interrupted:
        raise Interrupted(outcome)
    return explained(problem, outcome, options.delta) if explain else outcome


def _lifted_for(problem: Problem, method: str, options: Options) -> Problem | None:
    """Limited memory forms no Hessian, and learns better in the model's own variables."""
    if method != "auto" or (options.hessian == "limited-memory" and problem.jacobian_fits()):
        return None
    return problem.lifted()


def _run(
    run_type: type[Run],
    problem: Problem,
    method: str,
    options: Options,
    observer: Observer | None,
    given: Given,
    own_units: bool,
) -> tuple[Outcome, bool]:
    """The outcome, and whether Ctrl-C brought it about."""
    has_hessian = method != "auto" or options.hessian != "limited-memory"
    entries = problem.n + problem.m + problem.jacobian_pattern.size + (has_hessian and problem.hessian_pattern.size)
    require_memory(METHODS[method].memory * entries, f"n = {problem.n - problem.sums:,} with the method {method}")
    standard = Standard(problem, has_hessian)
    run = run_type(standard, options, observer and _in_full(standard, observer), own_units)
    x0, u0, z0 = given
    if run.has_inequalities and METHODS[method].rho is not None:
        raise _refusal(standard, method)
    start = _start(standard, x0, u0, z0)
    if u0 is not None or z0 is not None or problem.u0 is not None or problem.z0 is not None:
        run.cold_start = moved_in(standard.x0, standard.lower, standard.upper)
    kind = implementation(method)
    peer = kind(run) if issubclass(kind, Peer) and standard.n else None
    with one_thread(method), np.errstate(all="ignore"):
        wall, cpu = wall_time(), cpu_time()
        problem.checkpoint = run.check_time
        run.start_clock()
        try:
            stop, interrupted = _until_confirmed(run, kind, peer, start), False
        except KeyboardInterrupt:
            if not hasattr(run, "latest"):
                raise
            stop, interrupted = Stop("stopped", "The run was interrupted."), True
        wall, cpu = wall_time() - wall, cpu_time() - cpu
        problem.checkpoint = Problem.checkpoint
        return _verdict(standard, run, stop, cpu, wall), interrupted


def _refusal(problem: Problem, method: str) -> Unsupported:
    bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    found = [
        f"{what} ({first_few(marks, name)})"
        for what, marks, name in (
            ("bounds on variables", bounded, problem.variable_name),
            ("inequality constraints", problem.constraint_lower != problem.constraint_upper, problem.constraint_name),
        )
        if marks.any()
    ]
    return Unsupported(
        f"the method {method} takes equality constraints only, and this problem has {' and '.join(found)}; "
        "use the method auto"
    )


def _start(standard: Standard, x: Floats | None, u: Floats | None, z: Floats | None) -> Start:
    """With multipliers it is probably near a solution, so an entry on its bound stays there."""
    source = standard.source
    x, u, z = (own if given is None else given for given, own in ((x, source.x0), (u, source.u0), (z, source.z0)))
    assert x is not None
    inside = moved_in if u is None and z is None else np.clip
    return (
        inside(np.asarray(x, np.float64)[standard.free], standard.lower, standard.upper),
        np.zeros(standard.m) if u is None else np.asarray(u, np.float64)[standard.binding],
        None if z is None else np.asarray(z, np.float64)[standard.free],
    )


def _in_full(standard: Standard, observer: Observer) -> Observer:
    def observe(now: Progress) -> None:
        z = None if now.z is None else standard.whole_z(now.z)
        observer(now._replace(x=standard.whole_x(now.x), u=standard.whole_u(now.u), z=z))

    return observe


def _until_confirmed(run: Run, kind: Any, peer: Peer | None, start: Start) -> Stop:
    for _ in range(_CONFIRMATIONS):
        stop = _until_stopped(run, kind, peer, start)
        if stop.args[0] != "converged" or run.bears_out(run.latest):
            return stop
        start = run.latest.x, run.latest.u, run.latest.z
    return Stop("precision_limit")


def _until_stopped(run: Run, kind: Any, peer: Peer | None, start: Start) -> Stop:
    """Start again from the last iterate whenever the problem widens a pattern or sharpens its differences."""
    patterns = run.problem.jacobian_pattern, run.problem.hessian_pattern
    while True:
        try:
            try:
                (run.judge if peer else run.report)(run.start(*start))  # our methods apply the test themselves
                if not run.problem.n:
                    raise Stop("infeasible")
                if peer and patterns != (patterns := (run.problem.jacobian_pattern, run.problem.hessian_pattern)):
                    peer = kind(run)
                if peer:
                    peer.optimise()
                else:
                    optimise(run, kind)
            except Stop as stop:
                if stop.args[0] not in _AT_REST or not run.problem.recalibrate(run.latest.x, run.latest.u):
                    return Stop(*stop.args)  # its traceback would keep the method's storage through the verdict
        except PatternGrew:
            pass
        except Stop as stop:  # time ran out in `recalibrate`
            return stop
        start = run.latest.x, run.latest.u, run.latest.z


def _trusts_differences(run: Run, final: Iterate) -> bool:
    """A differenced gradient can vanish in the rounding of a large F. The true one has to be small too."""
    problem = run.problem
    if (errors := problem.gradient_errors(final.x, final.u)) is None:
        return True
    # A bound's multiplier takes up an error, which then counts as complementarity does: times the distance.
    g = final.g if final.z is None else final.g - final.z
    room = np.maximum(
        np.where(g > -errors, final.x - problem.lower, 0), np.where(g < errors, problem.upper - final.x, 0)
    )
    if run.own_units and run.tolerable_errors and not run.options.absolute:
        return bool((errors * np.minimum(room / run.units.x, 1.0) <= run.tolerable_errors()).all())
    return final.g_norm + norm(errors * np.minimum(room, 1.0)) <= 2 * run.options.delta * final.scale


def _verdict(standard: Standard, run: Run, stop: Stop, cpu: float, wall: float) -> Outcome:
    """Measure the returned point afresh. In a record, the method's word does not decide whether it converged."""
    status, returned, second_order, delta = stop.args[0], run.latest, run.second_order, run.options.delta
    if run.saddle and status in ("no_progress", "infeasible") and not returned.passes(delta):
        returned, second_order = run.saddle, False  # the way down led nowhere
    final = run.measured(returned)
    by_own_test = run.own_units and run.units.are_read
    if (status == "converged" and final.finite) if by_own_test else final.passes(delta):
        status = "converged" if _trusts_differences(run, final) else "precision_limit"
    elif status == "converged":
        status = "no_progress"
    message = stop.args[1] if status == stop.args[0] and len(stop.args) > 1 else MESSAGES[status]
    z = np.zeros(standard.n) if final.z is None else final.z
    gradient, z = standard.whole_gradient_and_z(final.x, final.u, final.gradient, z)
    return Outcome(
        status,
        message,
        standard.whole_x(final.x),
        standard.whole_u(final.u),
        z,
        final.f,
        gradient,
        final.c_norm,
        final.g_norm,
        final.complementarity,
        second_order,
        standard.n,
        run.work,
        cpu,
        wall,
    )
