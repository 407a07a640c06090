"""The figures of a campaign's report."""

import io
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from gmcg_cli._report.frame import OWN_SIZE, by_instance, performance_ratios, size_name

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's
_DASHES = ("-", "--", "-.", ":")
_PANELS = 20  # of convergence histories, in one figure
_STYLE: Any = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "pdf.fonttype": 42}

Styles = dict[str, dict[str, Any]]


class Picture(NamedTuple):
    name: str
    caption: str
    svg: bytes
    pdf: bytes


def draw_all(runs: pd.DataFrame) -> list[Picture]:
    styles = _styles(runs)
    pictures = []
    with rc_context(_STYLE):
        for draw in (_profiles, _time_against_size, _rho_maps, _histories):
            pictures += [
                Picture(name, text, _save(figure, "svg"), _save(figure, "pdf"))
                for name, text, figure in draw(runs, styles)
            ]
    return pictures


def _save(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def _plain(text: object) -> str:
    return str(text).replace("$", r"\$")


def _styles(runs: pd.DataFrame) -> Styles:
    """The members of a sweep over rho are shades of one scale; every other solver has a colour and a dash."""
    solvers = runs.drop_duplicates("solver").sort_values("solver")
    styles: Styles = {
        name: {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _DASHES[k % len(_DASHES)], "linewidth": 1.8}
        for k, name in enumerate(solvers.solver[~solvers.swept])
    }
    for k, (_, family) in enumerate(solvers[solvers.swept].groupby("family")):
        for name, shade in zip(family.solver, np.linspace(0.0, 0.9, len(family)), strict=True):
            styles[name] = {
                "color": colormaps["plasma"](shade),
                "linestyle": _DASHES[k % len(_DASHES)],
                "linewidth": 0.9,
            }
    return {name: styles[name] for name in solvers.solver}


def _grid(panels: int, across: int, size: tuple[float, float], styles: Styles) -> tuple[Figure, list[Any]]:
    across = min(panels, across)
    down, width = math.ceil(panels / across), max(size[0] * across, 6.0)
    entries = max(1, min(len(styles), int(width / (0.7 + 0.075 * max(map(len, styles))))))
    height = size[1] * down + 0.15 + 0.2 * math.ceil(len(styles) / entries)
    figure = Figure(figsize=(width, height), layout="constrained")
    handles = [Line2D([], [], **style) for style in styles.values()]
    figure.legend(handles, map(_plain, styles), loc="outside lower center", ncols=entries, frameon=False)
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(panels)]


def _profiles(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, Figure]]:
    for measure, name in (("wall", "time"), ("nit", "iterations")):
        groups = list(runs.groupby("size"))
        figure, axes = _grid(len(groups), 2 if len(groups) == 4 else 3, (3.6, 2.9), styles)
        for ax, (size, group) in zip(axes, groups, strict=True):
            ratios = performance_ratios(group, measure)
            end = 1.3 * np.nanmax([2.0, *ratios.max()])
            for solver in ratios:
                steps = np.sort(ratios[solver].dropna())
                shares = np.arange(len(steps) + 1) / len(ratios)
                ax.step([1, *steps, end], [*shares, shares[-1]], where="post", **styles[solver])
            ax.set_xscale("log", base=2)
            ax.xaxis.set_major_formatter("{x:g}")
            ax.set(xlim=(0.97, end), ylim=(-0.02, 1.02), title=size_name(size))
            ax.set(xlabel=f"{name}, as a multiple of the best", ylabel="share of instances solved")
        yield (
            f"profile-{name}",
            f"Dolan-Moré performance profile of {name}. A failed run is never counted as solved.",
            figure,
        )


def _time_against_size(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, Figure]]:
    sized = runs[runs["size"] != OWN_SIZE]
    if sized["size"].nunique() < 2 or not sized.solved.any():
        return
    figure, (ax,) = _grid(1, 1, (6.5, 3.8), styles)
    times = by_instance(sized, "wall").unstack("size")
    common = times.dropna()
    for solver in times.columns.unique(0):
        ax.plot(times[solver].T, **styles[solver] | {"linewidth": 0.5, "linestyle": "-", "alpha": 0.25, "marker": "."})
        if len(common):
            ax.plot(np.exp(np.log(common[solver]).mean()), marker="o", zorder=3, **styles[solver])
    ax.set(xscale="log", yscale="log", xlabel="n", ylabel="solve time (s)")
    ax.set_xticks(sizes := sorted(set(sized["size"])), [f"{size:,}" for size in sizes])
    ax.xaxis.set_minor_formatter(NullFormatter())
    caption = "Time against n. Thin lines are single problems, where solved. Thick lines are geometric means over "
    yield "time", caption + f"the {len(common)} instances that every method solves at every size.", figure


def _rho_maps(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, Figure]]:
    runs = runs[runs.start == 0]
    for number, ((size, family), sweep) in enumerate(runs[runs.swept].groupby(["size", "family"]), 1):
        shown = pd.concat([sweep, runs[(runs["size"] == size) & runs.rho.isna()]])
        counts = by_instance(shown, "nit")
        counts = counts[[solver for solver in styles if solver in counts.columns]]
        ran = set(zip(shown.problem, shown.solver, strict=True))
        figure = Figure(figsize=(2.5 + 0.5 * counts.shape[1], 1.4 + 0.26 * len(counts)), layout="constrained")
        ax = figure.add_subplot()
        values = counts.to_numpy(float).clip(1)
        norm = (
            LogNorm(np.nanmin([*values.ravel(), 1e9]), np.nanmax([*values.ravel(), 1]) + 1)
            if shown.solved.any()
            else LogNorm(1, 2)
        )
        image = ax.imshow(
            values,
            norm=norm,
            cmap=colormaps["YlGnBu"].with_extremes(bad="#e4e4e4"),
            aspect="auto",
            interpolation="none",
        )
        for (i, j), value in np.ndenumerate(values):
            if not np.isnan(value):
                ax.text(
                    j, i, f"{counts.iat[i, j]:.0f}", ha="center", va="center", color="w" if norm(value) > 0.55 else "k"
                )
            elif (counts.index[i][0], counts.columns[j]) in ran:
                ax.text(j, i, "failed", ha="center", va="center", color="#a00000", fontsize=7.5)
        ax.set_xticks(range(counts.shape[1]), [_plain(name.removeprefix(f"{family} rho=")) for name in counts.columns])
        ax.set_yticks(range(len(counts)), [_plain(instance[0]) for instance in counts.index])
        ax.set(xlabel="rho", ylabel="problem", title=f"{_plain(family)}, {size_name(size)}")
        figure.colorbar(image, label="iterations")
        yield f"rho-{number}", f"Iterations against rho: {family}, {size_name(size)}.", figure


def _histories(runs: pd.DataFrame, styles: Styles) -> Iterator[tuple[str, str, Figure]]:
    """Each problem at its largest size, from its own start."""
    runs = runs[(runs.start == 0) & runs.history.map(lambda history: isinstance(history, list))]
    problems = list(
        runs[runs["size"] == runs.groupby("problem", observed=True)["size"].transform("max")].groupby(
            "problem", observed=True
        )
    )
    for first in range(0, len(problems), _PANELS):
        page = problems[first : first + _PANELS]
        figure, axes = _grid(len(page), 4, (2.6, 1.9) if len(page) > 2 else (3.5, 2.8), styles)
        for ax, (problem, group) in zip(axes, page, strict=True):
            for run in group.itertuples():
                nit, *norms = np.array(run.history, float).reshape(-1, 3).T
                errors = np.clip(np.maximum(*norms), 1e-16, 1e30)
                ax.plot(
                    nit,
                    errors,
                    marker="." if run.solved else "x",
                    markevery=[-1] if len(nit) else None,
                    **styles[run.solver],
                )
            ax.set_yscale("log")
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            ax.set_title(
                f"{'problem ' * str(problem).isdecimal()}{_plain(problem)}, n = {group.n.max():,.0f}", fontsize=9
            )
        caption = "Convergence: the larger of the norms of c and of the Lagrangian's gradient, against the iteration. "
        yield f"history-{first // _PANELS + 1}", caption + "A cross ends a failed run.", figure
