"""The figures of a campaign's report."""

import io
import math
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gmcg_cli._report.frame import METRICS, OWN_SIZE, Metric, by_instance, performance_ratios, size_name
from gmcg_cli._report.styles import solver_styles
from gmcg_cli._report.sweeps import find_sweeps

_PANELS = 20  # of convergence histories, in one figure
_LEGEND_LETTERS, _LEGEND_ROWS = 60, 6
_BAND: Any = {"alpha": 0.18, "linewidth": 0}
_STYLE: Any = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "pdf.fonttype": 42}

Drawn = Iterator[tuple[str, str, Figure]]  # name, caption, figure


class Picture(NamedTuple):
    name: str
    caption: str
    svg: bytes
    pdf: bytes


class _Curves:
    """The solvers that are drawn. A sweep is drawn as its best variant."""

    def __init__(self, runs: pd.DataFrame, metric: Metric) -> None:
        self.sweeps = {sweep.variants[0]: sweep for sweep in find_sweeps(runs, metric)}
        self.runs = runs[~runs.solver.isin([name for sweep in self.sweeps.values() for name in sweep.variants[1:]])]
        self.styles = solver_styles(self.runs)
        self.caption = "".join(f" The best variant, in hindsight, is {best}." for best in self.sweeps)

    def grid(
        self, panels: int, across: int, size: tuple[float, float], shown: pd.Series, bands: bool = False
    ) -> tuple[Figure, list[Any]]:
        """Axes, over a legend of the solvers in `shown`."""
        legend: dict[str, Any] = {}
        for name, style in self.styles.items():
            if name in set(shown):
                sweep = self.sweeps.get(name)
                text = f"{sweep.line}, best of {len(sweep.variants)}" if sweep else name
                legend[textwrap.fill(text, _LEGEND_LETTERS)] = Line2D([], [], **style)
                if sweep and bands:
                    legend[f"{sweep.line}, range of all"] = Patch(color=style["color"], **_BAND)
        across = min(panels, across)
        entry = 0.8 + 0.07 * min(max(map(len, legend), default=0), _LEGEND_LETTERS)  # inches
        down, width = math.ceil(panels / across), max(size[0] * across, 5.0, entry * (1 + (len(legend) > _LEGEND_ROWS)))
        entries = max(1, min(len(legend), int(width / entry)))
        figure = Figure(
            figsize=(width, size[1] * down + 0.15 + 0.2 * math.ceil(len(legend) / entries)), layout="constrained"
        )
        place: Any = {"loc": "outside lower center", "ncols": entries, "frameon": False, "handlelength": 3}
        figure.legend(list(legend.values()), map(_plain, legend), **place)
        return figure, [figure.add_subplot(down, across, k + 1) for k in range(panels)]


def figures(runs: pd.DataFrame, metric: Metric | None) -> Drawn:
    """With no metric chosen, each figure has its usual one."""
    curves = _Curves(runs, metric or METRICS["time"])
    for pooled in (True, False) if runs["size"].nunique() > 1 else (False,):
        for each in [metric] if metric else [METRICS["time"], METRICS["nit"]]:
            yield from _profiles(runs, curves, each, pooled)
    yield from _cost_against_size(curves, metric or METRICS["time"])
    yield from _rho_maps(runs, curves, metric or METRICS["nit"])
    yield from _histories(curves)


def draw_all(runs: pd.DataFrame, metric: Metric | None) -> list[Picture]:
    with rc_context(_STYLE):
        return [Picture(name, text, _save(f, "svg"), _save(f, "pdf")) for name, text, f in figures(runs, metric)]


def _save(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def _plain(text: object) -> str:
    return str(text).replace("$", r"\$")


def _profiles(runs: pd.DataFrame, curves: _Curves, metric: Metric, pooled: bool) -> Drawn:
    caption = "A run that failed or is missing is never counted as solved." + curves.caption
    if silent := list(runs.solver[runs.solved & runs[metric.key].isna()].unique()):
        runs = runs[~runs.solver.isin(silent)]
        caption += f" Left out, for reporting no {metric.words}: {', '.join(silent)}."
    if runs.empty:
        return
    groups = {"all sizes": runs} if pooled else {size_name(size): group for size, group in runs.groupby("size")}
    panel = (3.5, 2.9) if len(groups) > 1 else (5.0, 3.3)
    figure, axes = curves.grid(len(groups), 2 if len(groups) == 4 else 3, panel, runs.solver, bands=True)
    for ax, (title, group) in zip(axes, groups.items(), strict=True):
        _profile(ax, performance_ratios(group, metric.key), curves)
        ax.set(xlabel=f"{metric.words}, as a multiple of the best", ylabel="share of instances solved", title=title)
    text = f"Dolan-Moré performance profile of {metric.words}{', pooled over the sizes' * pooled}. {caption}"
    yield f"profile-{metric.name}{'-pooled' * pooled}", text, figure


def _profile(ax: Any, ratios: pd.DataFrame, curves: _Curves) -> None:
    end = 1.3 * np.nanmax([2.0, *ratios.max()])

    def steps(solvers: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Where any of these profiles rises, and each one's height from there on."""
        ordered = [np.sort(ratios[solver].dropna()) for solver in solvers if solver in ratios]
        at = np.unique(np.concatenate([[1.0, end], *ordered]))
        return at, np.array([np.searchsorted(own, at, "right") for own in ordered]) / len(ratios)

    for k, (solver, style) in enumerate(curves.styles.items()):
        if solver in ratios:
            at, (shares,) = steps([solver])
            ax.step(at, shares, where="post", markevery=(0.03 * k, 0.15), **style)
            if sweep := curves.sweeps.get(solver):
                at, shares = steps(sweep.variants)
                ax.fill_between(at, shares.min(0), shares.max(0), step="post", color=style["color"], **_BAND)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(end**-0.01, end), ylim=(-0.02, 1.02))


def _cost_against_size(curves: _Curves, metric: Metric) -> Drawn:
    runs = curves.runs[curves.runs["size"] != OWN_SIZE]
    runs = runs[runs.solver.isin(runs.solver[runs.solved & (runs[metric.key] > 0)])]
    if runs["size"].nunique() < 2:
        return
    figure, (ax,) = curves.grid(1, 1, (5.0, 3.3), runs.solver)
    costs = by_instance(runs, metric.key).unstack("size").where(lambda cost: cost > 0)
    costs = costs[[pair for pair in costs if pair in set(zip(runs.solver, runs["size"], strict=True))]]
    common = costs.dropna()
    for solver in costs.columns.unique(0):
        style = curves.styles[solver]
        ax.plot(costs[solver].T.sort_index(), color=style["color"], linewidth=0.5, alpha=0.25, marker=".", markersize=3)
        means = np.exp(np.log((common if len(common) else costs)[solver]).mean()).sort_index()
        ax.plot(means, zorder=3, **{"marker": "."} | style)
    ax.set(xscale="log", yscale="log", xlabel="n", ylabel=metric.words + metric.unit)
    ax.set_xticks(sizes := sorted(set(runs["size"])), [f"{size:,}" for size in sizes])
    ax.xaxis.set_minor_formatter(NullFormatter())
    caption = f"{metric.words.capitalize()} against n. Thin lines are single problems, where solved."
    if len(common):
        caption += f" Thick lines are geometric means over the {len(common)} that every method solves at every size."
    else:
        caption += " No problem is solved by every method at every size, so each point of a thick line is a geometric"
        caption += " mean over what that method solves at that size, and a failure can lower it."
    yield metric.name, caption + curves.caption, figure


def _rho_maps(runs: pd.DataFrame, curves: _Curves, metric: Metric) -> Drawn:
    """Beside the sweep are the solvers that have no rho."""
    runs = runs[runs.start == 0]
    others = runs[runs.rho.isna() & runs.solver.isin(list(curves.styles))]
    for number, ((size, family), sweep) in enumerate(runs[runs.swept].groupby(["size", "family"]), 1):
        shown = pd.concat([sweep.sort_values("solver"), others[others["size"] == size].sort_values("solver")])
        names = {run.solver: run.choices["rho"] if run.swept else run.solver for run in shown.itertuples()}
        costs = by_instance(shown, metric.key)[list(names)]
        failed = {(run.problem, run.solver) for run in shown.itertuples() if not run.solved}
        figure = Figure(figsize=(2.5 + 0.55 * costs.shape[1], 1.7 + 0.26 * len(costs)), layout="constrained")
        ax = figure.add_subplot()
        values = costs.to_numpy(float)
        positive = values[values > 0]
        norm = LogNorm(positive.min(), max(positive.max(), 5 * positive.min())) if len(positive) else LogNorm(1, 2)
        colours = colormaps["YlGnBu"].with_extremes(bad="#e4e4e4")
        image = ax.imshow(values.clip(norm.vmin), norm=norm, cmap=colours, aspect="auto", interpolation="none")
        centred: Any = {"ha": "center", "va": "center", "fontsize": 7.5}
        for (i, j), value in np.ndenumerate(values):
            if not np.isnan(value):
                text = f"{value:.0f}" if value >= 10 else f"{value:.2g}"
                ax.text(j, i, text, color="w" if value and norm(value) > 0.55 else "k", **centred)
            elif (costs.index[i][0], costs.columns[j]) in failed:
                ax.text(j, i, "failed", color="#a00000", **centred)
        slant: Any = {"rotation": 30, "ha": "right"} if max(map(len, names.values())) > 7 else {}
        ax.set_xticks(range(len(names)), list(map(_plain, names.values())), **slant)
        ax.set_yticks(range(len(costs)), [_plain(instance[0]) for instance in costs.index])
        ax.set(xlabel="rho", ylabel="problem", title=f"{_plain(family)}, {size_name(size)}")
        bar = figure.colorbar(image, label=metric.words + metric.unit, ticks=LogLocator(subs=(1, 2, 5)), format="{x:g}")
        bar.minorticks_off()
        yield f"rho-{number}", f"{metric.words.capitalize()} against rho: {family}, {size_name(size)}.", figure


def _histories(curves: _Curves) -> Drawn:
    """Each problem at its largest size, from its own start."""
    runs = curves.runs
    runs = runs[(runs.start == 0) & runs.history.map(lambda history: isinstance(history, list) and len(history) > 1)]
    largest = runs[runs["size"] == runs.groupby("problem", observed=True)["size"].transform("max")]
    problems = list(largest.groupby("problem", observed=True))
    for first in range(0, len(problems), _PANELS):
        page = problems[first : first + _PANELS]
        figure, axes = curves.grid(len(page), 4, (2.6, 2.0) if len(page) > 2 else (3.5, 2.8), largest.solver)
        for ax, (problem, group) in zip(axes, page, strict=True):
            for run in group.itertuples():
                nit, *norms = np.array(run.history, float).T
                errors, style = np.clip(np.maximum(*norms), 1e-16, 1e30), curves.styles[run.solver]
                ax.plot(nit, errors, markevery=[-1], **style)
                if not run.solved:
                    ax.plot(nit[-1], errors[-1], marker="x", color=style["color"])
            ax.set(yscale="log", xlabel="iteration", ylabel="larger norm")
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            ax.set_title(
                f"{'problem ' * str(problem).isdecimal()}{_plain(problem)}, n = {group.n.max():,.0f}", fontsize=9
            )
        caption = "Convergence: the larger of the norms of the violations and of the Lagrangian's gradient. "
        yield f"history-{first // _PANELS + 1}", caption + "A cross ends a failed run." + curves.caption, figure
