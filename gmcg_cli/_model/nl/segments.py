"""The segments of an .nl file, checked against each other and against the header."""

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.compiled.derivatives import ranges
from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.nl.expressions import check_operators, read_expressions
from gmcg_cli._model.nl.header import Header
from gmcg_cli._model.nl.tokens import FIRST, LATER, LIMITS, NAME, Tokens

_CONTENTS = {
    "C": "a constraint", "O": "the objective", "V": "a defined variable", "J": "a constraint's linear part",
    "G": "the objective's linear part", "x": "the start", "d": "the initial duals", "r": "the constraints' limits",
    "b": "the bounds", "k": "the column counts", "S": "a suffix",
}  # fmt: skip
_WRONG_LENGTH = "this segment has more or fewer entries than it should"
_OUT_OF_RANGE = "this index is out of range"


class Segments:
    def __init__(self, tokens: Tokens, header: Header) -> None:
        self._tokens, self._header = tokens, header
        check_operators(tokens)
        if tokens.unreadable is not None:
            raise tokens.damage(tokens.unreadable, "it is cut short, or this is not a number")
        self._heads = tokens.where("".join(_CONTENTS).encode())
        self._ends = np.append(self._heads[1:], tokens.count)[: len(self._heads)]
        if tokens.count and 0 not in self._heads[:1]:
            raise tokens.damage(0, "no segment begins like this")
        found = [len(self._find(letter)[0]) for letter in "COrb"]
        if (
            found != [header.m, header.objectives, found[2] if header.m == 0 else 1, 1]
            or max(header.n, header.defined, *header.nonzeros) > tokens.count
        ):
            raise self._incomplete()
        heads = self._find("OVJGS")[0]
        tokens.require(tokens.letters[heads + 1] == LATER, heads, "this line lacks a number")
        self._refuse_nan()

    def nonlinear(self) -> tuple[Graph, Pieces, Pieces]:
        """The graph, with the objective and the constraints in it."""
        tokens, header = self._tokens, self._header
        heads, ends = self._find("COV")
        row, goal, defined = (tokens.letters[heads] == letter for letter in b"COV")
        rows = tokens.indices(heads[row], header.m, _OUT_OF_RANGE)
        tokens.require(np.bincount(rows)[rows] == 1, heads[row], "this constraint is given twice")
        tokens.indices(heads[goal], 1, _OUT_OF_RANGE)
        places = tokens.indices(heads[defined], header.n + header.defined, _OUT_OF_RANGE)
        tokens.require(places >= header.n, heads[defined], _OUT_OF_RANGE)
        starts = heads + 1 + goal
        starts[defined] += 2 + 2 * tokens.indices(heads[defined] + 1, (ends - heads)[defined], _WRONG_LENGTH)
        tokens.require(starts < ends, heads, "this expression is missing")
        graph, roots = read_expressions(tokens, heads, starts, ends, header.n, header.defined)
        objective = Pieces(roots[goal], np.ones(header.objectives), np.zeros(header.objectives, np.int64))
        return graph, objective, Pieces(roots[row], np.ones(header.m), rows)

    def maximises(self) -> bool:
        return bool(self._tokens.numbers[self._find("O")[0] + 1].any())

    def linear(self, letter: str) -> tuple[Integers, Integers, Floats]:
        """The rows, columns and coefficients of the constraints (J) or the objective (G), without zeros."""
        header, (heads, ends) = self._header, self._find(letter)
        counts, columns, values = self._pairs(heads, ends, 2, header.n)
        if len(columns) != header.nonzeros[letter == "G"]:
            raise self._incomplete()
        rows = self._tokens.indices(heads, header.m if letter == "J" else header.objectives, _OUT_OF_RANGE)
        return np.repeat(rows, counts)[values != 0], columns[values != 0], values[values != 0]

    def vector(self, letter: str, size: int) -> Floats | None:
        """The start (x) or the duals (d), if the file has any."""
        return _filled(size, *self._pairs(*self._find(letter), 1, size)[1:])

    def suffixes(self) -> dict[tuple[str, int], Floats]:
        """By name and kind: 0 for the variables, 1 the constraints, 2 the objective, and 3 the model."""
        tokens, header, found = self._tokens, self._header, {}
        heads, ends = self._find("S")
        tokens.require(tokens.letters[heads + 2] == NAME, heads, "this suffix has no name")
        for k, kind in enumerate((tokens.indices(heads, 2**16, "no suffix is of this kind") % 4).tolist()):
            size = (header.n, header.m, 1, 1)[kind]
            values = _filled(size, *self._pairs(heads[k : k + 1], ends[k : k + 1], 3, size)[1:])
            if values is not None:
                found[tokens.name(heads[k] + 2), kind] = values
        return found

    def limits(self, letter: str, size: int) -> tuple[Floats, Floats]:
        """Of the constraints (r) or the variables (b). The kinds are: both, upper, lower, none, and equal."""
        tokens, (heads, ends) = self._tokens, self._find(letter)
        inside = ranges(heads + 1, ends - heads - 1)
        lines = inside[tokens.letters[inside] != LATER]
        tokens.require(np.full(len(heads), len(lines) == size), heads, _WRONG_LENGTH)
        kind = tokens.indices(lines, len(LIMITS), "no limit is of this kind")
        fits = (tokens.letters[lines] == FIRST) & (np.diff(lines, append=ends[-1:]) == 1 + np.take(LIMITS, kind))
        tokens.require(fits, lines, "these limits have too many or too few numbers")
        first, second = tokens.numbers[lines + 1], tokens.numbers[lines + 2]
        lower = np.where((kind == 1) | (kind == 3), -np.inf, first)
        return lower, np.select([kind == 0, (kind == 1) | (kind == 4)], [second, first], np.inf)

    def _find(self, letters: str) -> tuple[Integers, Integers]:
        """The first token of each such segment, and the one after its last."""
        chosen = np.isin(self._tokens.letters[self._heads], list(letters.encode()))
        return self._heads[chosen], self._ends[chosen]

    def _pairs(self, heads: Integers, ends: Integers, skip: int, size: int) -> tuple[Integers, Integers, Floats]:
        """Segments that list an index and a number on each line, after `skip` tokens: their counts, and the lists."""
        tokens = self._tokens
        counts = tokens.indices(heads + min(skip - 1, 1), tokens.count, _WRONG_LENGTH)
        tokens.require(ends - heads == skip + 2 * counts, heads, _WRONG_LENGTH)
        lines = ranges(heads + skip, 2 * counts)[::2]
        paired = (tokens.letters[lines] == FIRST) & (tokens.letters[lines + 1] == LATER)
        tokens.require(paired, lines, "this is not an index and a number")
        return counts, tokens.indices(lines, size, _OUT_OF_RANGE), tokens.numbers[lines + 1]

    def _refuse_nan(self) -> None:
        """An infinity may be a limit, or stand in an expression such as a condition."""
        tokens = self._tokens
        found = np.flatnonzero(~np.isfinite(tokens.numbers[: tokens.count]))
        letters = tokens.letters[self._heads[np.searchsorted(self._heads, found, "right") - 1]]
        allowed = (letters == ord("S")) | (np.isinf(tokens.numbers[found]) & np.isin(letters, list(b"rbCOV")))
        for k, letter in zip(found[~allowed][:1], letters[~allowed], strict=False):
            raise InputError(
                f"{tokens.path} has {tokens.numbers[k]} in {_CONTENTS[chr(letter)]} ({tokens.place(k)}), "
                "which is not a finite number; check the model's data"
            )

    def _incomplete(self) -> InputError:
        return InputError(f"{self._tokens.path} is incomplete or damaged: it does not hold what its header announces")


def _filled(size: int, places: Integers, values: Floats) -> Floats | None:
    if not len(places):
        return None
    vector = np.zeros(size)
    vector[places] = values
    return vector
