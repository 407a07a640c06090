"""The curves of NIST's Statistical Reference Datasets for nonlinear regression, and a reader for its .dat files."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import exp, pi

_DATA_FROM = 60  # the line, in every file


def _rise(b: Any, x: Any) -> Any:
    return b[0] * (1 - exp(-b[1] * x))


def _echo(b: Any, x: Any) -> Any:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _peaks(b: Any, x: Any) -> Any:
    first, second = (b[k] * exp(-((x - b[k + 1]) ** 2) / b[k + 2] ** 2) for k in (2, 5))
    return b[0] * exp(-b[1] * x) + first + second


def _decays(b: Any, x: Any) -> Any:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def _cubics(b: Any, x: Any) -> Any:
    return (b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3) / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


def _waves(b: Any, x: Any) -> Any:
    total = b[0]
    for k, period in (1, 12), (4, b[3]), (7, b[6]):
        total = total + (b[k] * np.cos(2 * pi * x / period) + b[k + 1] * np.sin(2 * pi * x / period))
    return total


CURVES: dict[str, Callable[[Any, Any], Any]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _rise,
    "Chwirut1": _echo,
    "Chwirut2": _echo,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _waves,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _peaks,
    "Gauss2": _peaks,
    "Gauss3": _peaks,
    "Hahn1": _cubics,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": _decays,
    "Lanczos2": _decays,
    "Lanczos3": _decays,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _rise,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _cubics,
}


class Fit(NamedTuple):
    residuals: Callable[[Any], Any]  # of the parameters
    starts: np.ndarray  # NIST's two, as rows
    least: float  # the certified sum of squares


def read_fit(folder: Path, name: str) -> Fit:
    text = (folder / f"{name}.dat").read_text()
    starts = np.array(re.findall(r"^ *b\d+ = +(\S+) +(\S+)", text, re.MULTILINE), float).T
    data = np.loadtxt(text.splitlines()[_DATA_FROM:]).T
    y, x = (np.log(data[0]), data[1:]) if name == "Nelson" else data
    return Fit(lambda b: CURVES[name](b, x) - y, starts, float(re.findall(r"Squares: +(\S+)", text)[0]))
