"""A method's colour and dashes, which depend on its name. Each of its variants has a line unlike the others."""

import math
import zlib
from itertools import cycle
from pathlib import PurePath
from typing import Any

import pandas as pd
from matplotlib.colors import to_rgb

Style = dict[str, Any]

_LONG_DASH, _DASH_DOT_DOT = (0, (7, 1.5)), (0, (4, 1.2, 1, 1.2, 1, 1.2))
_LINES = {  # the colours are Okabe and Ito's
    "auto": ("#0072b2", "-"),
    "ipopt": ("#d55e00", "--"),
    "gmcg": ("#009e73", _LONG_DASH),
    "bp": ("#cc79a7", "-."),
    "cg": ("#e69f00", ":"),
    "uno": ("#333333", _DASH_DOT_DOT),
    "trust-constr": ("#56b4e9", (0, (2, 1))),
    "slsqp": ("#888888", (0, (3, 3))),
}
_DASHES = (":", "-.", "--", _LONG_DASH, _DASH_DOT_DOT, "-")
_MARKERS = "osD^v<>Ph"
_SPARE = ("#882255", "#332288", "#999933", "#e6194b", "#8c510a", "#9440d0", "#005a50")


def _method_style(method: str, used: list[str]) -> Style:
    """A solver file gives up its colour only if another line has it."""
    if method in _LINES:
        colour, dashes = _LINES[method]
        return {"color": colour, "linestyle": dashes}
    hue, dash, marker, _ = zlib.crc32(PurePath(method).name.encode(errors="replace")).to_bytes(4)
    colour = _SPARE[hue % len(_SPARE)]
    return {
        "color": _unlike(used) if colour in used else colour,
        "linestyle": _DASHES[dash % len(_DASHES)],
        "marker": _MARKERS[marker % len(_MARKERS)],
    }


def _unlike(used: list[str]) -> str:
    """The spare colour that is used least, and then furthest from all that are used."""
    return max(_SPARE, key=lambda new: (-used.count(new), min(math.dist(to_rgb(new), to_rgb(old)) for old in used)))


def solver_styles(runs: pd.DataFrame) -> dict[str, Style]:
    """In the order of the legend. A method's first solver has the method's own line."""
    solvers = runs.drop_duplicates("solver").sort_values("solver")
    methods = [(str(method), list(own.solver)) for method, own in solvers.groupby("method", sort=False)]
    styles: dict[str, Style] = {}

    def used() -> list[str]:
        return [style["color"] for style in styles.values()]

    for method, (first, *_) in methods:
        styles[first] = _method_style(method, used()) | {"linewidth": 1.7, "markersize": 6}
    for _, (first, *variants) in methods:
        markers = _MARKERS.replace(styles[first].get("marker", " "), "")
        dashes = [pattern for pattern in _DASHES if pattern != styles[first]["linestyle"]]  # or equal curves hide
        for name, marker, pattern in zip(variants, cycle(markers), cycle(dashes)):
            styles[name] = styles[first] | {"color": _unlike(used()), "marker": marker, "linestyle": pattern}
    return {name: styles[name] for name in solvers.solver}
