"""Models in AMPL's .nl format, as Pyomo, AMPL and JuMP write them."""

import warnings
from itertools import chain, islice
from pathlib import Path

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.compiled.graph import Pieces
from gmcg_cli._model.compiled.grouping import Formulas, Source
from gmcg_cli._model.compiled.problem import CompiledProblem
from gmcg_cli._model.compiled.terms import linear_term
from gmcg_cli._model.nl.header import parse_header, read_content
from gmcg_cli._model.nl.segments import Segments
from gmcg_cli._model.nl.tokens import Tokens
from gmcg_cli._model.scaled import Scales
from gmcg_cli._text import read_text

_NAMES_SHOWN = 5


class NlProblem(CompiledProblem):
    """The variables and the constraints are all there, in the file's order. `constraints` gives AMPL's bodies."""

    def __init__(self, path: Path) -> None:
        content = read_content(path)
        self.header = header = parse_header(path, content)
        self._columns = _names(path.with_suffix(".col"), header.n, header.defined, "variables")
        self._rows = _names(path.with_suffix(".row"), header.m, header.objectives, "constraints")
        self._refuse_features(path)
        segments = Segments(Tokens(path, content, header), header)
        suffixes = segments.suffixes()
        if any(name in ("sos", "sosno") for name, _ in suffixes):
            raise InputError(f"{path} has special ordered sets, which gmcg does not support")
        self.lower, self.upper = segments.limits("b", header.n)
        self.constraint_lower, self.constraint_upper = segments.limits("r", header.m)
        self.maximises = segments.maximises()
        sign = self.sign
        # AMPL's multipliers are rates of change of the file's objective with the limits; ours are those of -F.
        x0, duals = segments.vector("x", header.n), segments.vector("d", header.m)
        self.u0 = None if duals is None else -sign * duals
        if sides := [suffixes[key] for key in (("ipopt_zL_in", 0), ("ipopt_zU_in", 0)) if key in suffixes]:
            self.z0 = -sign * np.sum(sides, axis=0)
        variables, rows, goal = (suffixes.get(("scaling_factor", kind), np.ones(1)) for kind in range(3))
        self.scales = Scales(float(goal[0]), variables, rows)
        linear_objective, linear_constraints = segments.linear("G"), segments.linear("J")
        graph, objective, constraints = segments.nonlinear()
        del segments, content  # several times the size of what is left
        source = Source(graph, _formulas(objective, linear_objective, sign), _formulas(constraints, linear_constraints))
        super().__init__(np.zeros(header.n) if x0 is None else x0, header.m, source)

    def variable_name(self, i: int) -> str:
        return self._columns[i] if i < len(self._columns) else f"variable {i}"

    def constraint_name(self, k: int) -> str:
        return self._rows[k] if k < len(self._rows) else super().constraint_name(k)

    def _refuse_features(self, path: Path) -> None:
        header = self.header
        if header.unsupported:
            raise InputError(f"{path} has {' and '.join(header.unsupported)}, which gmcg does not support")
        if header.integers:
            names = ", ".join(map(self.variable_name, islice(chain(*header.integers), _NAMES_SHOWN)))
            more = sum(places.stop - places.start for places in header.integers) - _NAMES_SHOWN
            names += f" and {more} more" if more > 0 else ""
            raise InputError(f"{path} has integer variables ({names}); gmcg supports only continuous ones")
        if not header.n:
            raise InputError(f"{path} has no variables")


def _names(path: Path, count: int, more: int, kind: str) -> list[str]:
    """`more` names may follow those that are wanted. A file of another length is another model's."""
    if not path.is_file():
        return []
    try:
        names = read_text(path).rstrip().splitlines()
        if names and len(names) not in (count, count + more):
            raise InputError(f"{path} has {len(names):,} names, but the model has {count:,} {kind}")
    except InputError as error:
        warnings.warn(f"{error}; its names are not used", stacklevel=1)
        return []
    return names[:count]


def _formulas(pieces: Pieces, linear: tuple[Integers, Integers, Floats], sign: float = 1.0) -> Formulas:
    rows, columns, values = linear
    terms = [linear_term(rows, columns, sign * values)] if len(rows) else []
    return Formulas(terms, pieces._replace(factors=sign * pieces.factors))
