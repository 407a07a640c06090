"""The .nl reader on files written here, as text and as binary: operators, segments, limits and damage."""

import math
import re
import struct

import numpy as np
import pytest

from gmcg_cli._errors import InputError
from gmcg_cli._model.compiled import terms
from gmcg_cli._model.nl import header
from gmcg_cli._model.nl.problem import NlProblem
from tests.helpers import assert_close, assert_derivatives

# Maximise 2 x0 + (if x0 <= 1 then w else log x1) with w = 3 x1 + x0^2, subject to w sin(x2) + x0 + 1 in [-1, 8] and
# 0.5 x1 - x2 = 4. Lines are separated by |.
HEAD = "3 1 1 0| 3 2 1 1 1| 1 1| 0 0| 3 2 2| 0 0 {} 1| 0 0 0 0 0| 5 2| 0 0| 1 0 0 0 0|"
BODY = (
    "S4 1 ipopt_zL_in|0 0.25|S4 1 ipopt_zU_in|1 -0.5|S1 1 note|1 7|V3 1 0|1 3|o5|v0|s2|"
    "C0|o54|3|o2|v3|o41|v2|v0|l1|C1|n0|"
    "O0 1|o35|o23|v0|n1|v3|o43|v1|d1|1 1.5|x2|0 0.5|2 -1e-05|r|0 -1 8|4 4|b|2 0|1 9|3|k2|1|3|"
    "J0 3|0 0|1 0|2 0|J1 2|1 0.5|2 -1|G0 2|0 2|1 0|"
)
ENCODINGS = ["text", "<", ">"]


def binary(body, order):
    packed, segment, whole = b"", "", False
    for line in body.split("|")[:-1]:
        letter, words = (line[0], line[1:].split()) if line[0].isalpha() else ("", line.split())
        segment = letter or segment
        if letter == "S":
            whole = int(words[0]) < 4
            packed += b"S" + struct.pack(f"{order}iii", int(words[0]), int(words[1]), len(words[2])) + words[2].encode()
            continue
        if not letter and segment in "rb":
            letter, words, kinds = words[0], words[1:], "dd"
        else:
            kinds = {"n": "d", "s": "h"}.get(letter, "iii") if letter or (segment == "S" and whole) else "id"
        numbers = [float(word) if kind == "d" else int(word) for kind, word in zip(kinds, words, strict=False)]
        packed += letter.encode() + struct.pack(order + kinds[: len(words)], *numbers)
    return packed


def content(body=BODY, encoding="text", head=HEAD):
    if encoding == "text":
        return ("g" + head.format(0) + body).replace("|", "\n").encode()
    return ("b" + head.format(1 + (encoding == ">"))).replace("|", "\n").encode() + binary(body, encoding)


@pytest.fixture
def read(tmp_path):
    def problem(raw):
        (tmp_path / "m.nl").write_bytes(raw)
        return NlProblem(tmp_path / "m.nl")

    return problem


def objective_only(expression, n=2, defined="", count=0):
    head = f"3 1 1 0| {n} 0 1| 0 1| 0 0| 0 {n}| 0 0| 0 0| 0 0| 0 0| 0 0 {count} 0 0|"  # with the shortest lines
    return content(f"{defined}O0 0|{expression}|b|{'3|' * n}", head=head)


def resaved(raw):
    return [
        raw.replace(b"\n", b"\t# a comment\r\n\r\n"),
        raw.replace(b"\n", b"\r") + b"\x1a",
        raw.decode().encode("utf-16"),
        raw.decode().encode("utf-8-sig").rstrip(),
    ]


@pytest.mark.parametrize("raw", [content(encoding=each) for each in ENCODINGS] + resaved(content()), ids=range(7))
def test_every_segment(read, raw):
    problem, inf = read(raw), np.inf
    assert problem.maximises and (problem.header.options, problem.header.binary) == ((1, 1, 0), raw[:1] == b"b")
    assert (list(problem.x0), list(problem.u0), list(problem.z0)) == ([0.5, 0, -1e-5], [0, 1.5], [0.25, -0.5, 0])
    assert (list(problem.lower), list(problem.upper)) == ([0, -inf, -inf], [inf, 9, inf])
    assert (list(problem.constraint_lower), list(problem.constraint_upper)) == ([-1, 4], [8, 4])
    for x in np.array([[0.5, -2.0, 1.0], [2.0, 3.0, 0.3]]):  # at the first, the branch that is not taken is NaN
        w = 3 * x[1] + x[0] ** 2
        assert_close(problem.objective(x), -2 * x[0] - (w if x[0] <= 1 else math.log(x[1])), 1e-15)
        assert_close(problem.constraints(x), [w * math.sin(x[2]) + x[0] + 1, 0.5 * x[1] - x[2]], 1e-15)
        assert_derivatives(problem, x)


def test_a_minimisations_multipliers_change_sign(read):
    problem = read(content(BODY.replace("O0 1", "O0 0")))
    assert (problem.maximises, list(problem.u0), list(problem.z0)) == (False, [0, -1.5], [-0.25, 0.5, 0])


FUNCTIONS = {15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp"}
FUNCTIONS |= {45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 53: "acos"}
CONDITIONS = {
    "o22|v0|v1": lambda a, b: a < b, "o23|v0|v1": lambda a, b: a <= b, "o24|v0|v1": lambda a, b: a == b,
    "o28|v0|v1": lambda a, b: a >= b, "o29|v0|v1": lambda a, b: a > b, "o30|v0|v1": lambda a, b: a != b,
    "o34|o22|v0|v1": lambda a, b: not a < b,
    "o20|o22|v0|v1|o29|v0|n0.6": lambda a, b: a < b or a > 0.6,
    "o21|o23|v0|v1|o29|v0|n0.4": lambda a, b: 0.4 < a <= b,
    "o70|3|o23|v0|v1|o29|v0|n0.4|n1": lambda a, b: 0.4 < a <= b,
    "o71|3|o22|v0|v1|o29|v0|n0.6|n0": lambda a, b: a < b or a > 0.6,
    "o73|o22|v0|v1|o29|v0|n0.6": lambda a, b: (a < b) == (a > 0.6),
    "o72|o22|v0|v1|o29|v0|n0.6|o22|v0|n0.6": lambda a, b: a > 0.6 if a < b else a < 0.6,
}  # fmt: skip
EXPRESSIONS = {f"o{code}|o2|v0|v1": lambda a, b, f=f: getattr(math, f)(a * b) for code, f in FUNCTIONS.items()} | {
    "o52|o3|v1|v0": lambda a, b: math.acosh(b / a),
    "o48|o1|v0|v1|o16|v0": lambda a, b: math.atan2(a - b, -a),
    "o0|o5|v0|v1|o76|v0|n3": lambda a, b: a**b + a**3,
    "o0|o77|v0|o78|n3|v1": lambda a, b: a**2 + 3**b,
    "o2|o6|v1|v0|o0|v0|o6|v0|v1": lambda a, b: (b - a) * a,
    "o2|o11|3|v1|v0|n1|o12|3|n0|v0|o5|v1|n2": lambda a, b: min(a, b, 1) * max(0, a, b**2),
    "o0|o79|o2|v0|v1|o2|o79|o2|n-3000|v0|o79|o2|n3000|v1": lambda a, b: 1 / (1 + math.exp(-a * b)),
    "o0|o80|o1|v0|v1|n1.5|o80|v0|v1": lambda a, b: -((b - a) ** 1.5) + a**b,
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_operator(read, expression):
    problem, x = read(objective_only(expression)), np.array([0.3, 0.7])
    assert problem.objective(x) == pytest.approx(EXPRESSIONS[expression](*x), rel=1e-14)
    assert_derivatives(problem, x)


JUMPS = {
    "floor": ("o13|v0", math.floor),
    "ceil": ("o14|v0", math.ceil),
    "div": ("o55|v0|n0.75", lambda a: math.trunc(a / 0.75)),
    "mod": ("o1|o4|v0|n0.75|v0", lambda a: math.fmod(a, 0.75) - a),
    "round": ("o57|v0|n1", lambda a: round(a, 1)),
    "trunc": ("o58|v0|n-1", lambda a: 10 * math.trunc(a / 10)),
    "precision": ("o56|v0|n2", lambda a: float(f"{a:.2g}")),
}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", JUMPS)
def test_an_operator_that_jumps_is_flat_and_warns(read, monkeypatch, name, compiled):
    if not compiled:
        monkeypatch.setattr(terms.Budget, "may_admit", lambda *_: False)
    expression, truth = JUMPS[name]
    with pytest.warns(UserWarning, match=f"uses {name};"):
        problem = read(objective_only(f"o0|o2|n3|{expression}|o77|v1"))
    for a in (0.0, 3.0, -3.0, 2.5 + 1e-9, 0.0437, -27.68, 1234.56, 2.0**60):
        x = np.array([a, 0.5])
        assert problem.objective(x) == pytest.approx(3 * truth(a) + 0.25, rel=1e-14)
        assert list(problem.gradient(x)) == [0, 1]
        assert problem.hessian(x, np.zeros(0)).sum() == 2


@pytest.mark.parametrize(("columns", "rows", "unfit"), [("a b", "r s f", "col"), ("a b c", "r s t f", "row")])
def test_names_that_do_not_fit_the_model_are_dropped_with_a_warning(read, tmp_path, columns, rows, unfit):
    (tmp_path / "m.col").write_text(columns.replace(" ", "\n"))
    (tmp_path / "m.row").write_text(rows.replace(" ", "\n") + "\n\n")
    with pytest.warns(UserWarning, match=rf"m\.{unfit} has \d names, but the model has \d") as caught:
        problem = read(content())
    names = ("variable 0", "r") if unfit == "col" else ("a", "constraint 0")
    assert (len(caught), (problem.variable_name(0), problem.constraint_name(0))) == (1, names)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition(read, condition):
    problem = read(objective_only(f"o35|{condition}|n5|n7"))
    for x in np.array([[0.3, 0.7], [0.5, 0.5], [0.7, 0.3], [0.55, 0.3]]):
        assert problem.objective(x) == (5 if CONDITIONS[condition](*x) else 7)


def test_numbers_are_rounded_as_python_does(read):
    rng = np.random.default_rng(0)
    sizes = rng.normal(size=1000) * 10.0 ** rng.integers(-30, 30, 1000)
    words = [format(size, style) for size in sizes for style in (".17g", ".15g", ".3e", ".6f")]
    words += ["+.5", "5.", "1E3", "-0", "9007199254740993", "1e22", "1e+23", "4.9e-324", "0.000000000000000000001"]
    starts = f"x{len(words)}|" + "".join(f"{i} {word}|" for i, word in enumerate(words))
    assert list(read(objective_only("n0", len(words), starts)).x0) == [float(word) for word in words]


def test_a_deep_nest_and_a_long_chain_of_defined_variables(read):
    depth, x, truth = 50_000, np.array([0.8, 0.3]), 0.8
    for _ in range(depth):
        truth = math.cos(truth) * x[1]
    chain = "".join(f"V{k + 2} 0 0|o2|v1|o46|v{k + 1 if k else 0}|" for k in range(depth))
    for raw in objective_only("o2|v1|o46|" * depth + "v0"), objective_only(f"v{depth + 1}", 2, chain, depth):
        problem = read(raw)
        assert problem.objective(x) == pytest.approx(truth, rel=1e-14)
        assert_derivatives(problem, x)


@pytest.mark.parametrize("encoding", ENCODINGS[:2])
@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("o54|3", "o74|3", "uses alldiff"),
        ("o41", "o64|2|n1|n0|n2", "uses a piecewise-linear term"),
        ("o41", "o99", "uses the operator o99"),
        ("o41", "o-1", "no operator o-1"),
        ("v2|", "v4|", "no such variable"),
        ("o5|v0", "o5|v3", "no such variable"),
        ("o54|3", "o54|4", "incomplete or wrong"),
        ("o54|3", "o54|2", "incomplete or wrong"),
        ("C1|", "C0|", "given twice"),
        ("2 -1|", "3 -1|", "out of range"),
        ("C1|n0", "C1|nnan", "has nan in a constraint"),
        ("0 0.5|", "0 nan|", "has nan in the start"),
        ("1 0.5|", "1 inf|", "has inf in a constraint's linear part"),
        ("4 4|", "4 nan|", "has nan in the constraints' limits"),
        ("note", "sosno", "special ordered sets"),
        ("G0 2|0 2|1 0|", "", "incomplete"),
    ],
)
def test_a_fault_in_the_body_is_named(read, right, wrong, message, encoding):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content(BODY.replace(right, wrong), encoding))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (b"g3", b"<html>", "not an .nl file"),
        (b" 3 2 1 1 1", b" 3 2 1 1 1 2", "logical constraints"),
        (b" 3 2 1 1 1", b" 3 2 2 1 1", "2 objectives"),
        (b" 3 2 1 1 1", b" 30000000000000000000000 2 1 1 1", "header announces"),
        (b" 3 2 1 1 1", b" 3 -2 1 1 1", "its header"),
        (b"\n 1 1\n", b"\n 1 1 0 1\n", "complementarity"),
        (b" 0 0 0 1", b" 0 1 0 1", "imported functions"),
        (b"\n 0 0 0 0 0", b"\n 0 1 0 0 0", "integer variables (variable 2)"),
        (b"O0 1", b"O0", "line 33: this line lacks a number"),
        (b"1 1.5", b"1 1,5", "line 42: it is cut short, or this is not a number"),
    ],
)
def test_a_fault_in_the_text_is_named(read, right, wrong, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content().replace(right, wrong))


def test_a_file_past_the_limit_is_not_read(read, monkeypatch):
    monkeypatch.setattr(header, "MOST_BYTES", 100)
    with pytest.raises(InputError, match="too large"):
        read(content())


def test_a_binary_file_cut_anywhere_is_refused(read):
    raw = content(encoding="<")
    for kept in range(len(raw)):
        with pytest.raises(InputError):
            read(raw[:kept])


def mutated(raw, rng):
    pieces = re.findall(rb"[^\n ]*[\n ]", raw) if raw[:1] == b"g" and rng.random() < 0.7 else [bytes([b]) for b in raw]
    odd = [b"-1", b"0", b"1", b"2", b"3", b"1e300", b"2.5", b"nan", b"99999999999", b"\xff\xff\xff\x7f", b"\0", b"#"]
    for _ in range(rng.integers(1, 3)):
        at, other = rng.integers(len(pieces), size=2)
        changed = re.sub(rb"[^A-Za-z\n ]+", odd[other % len(odd)], pieces[at])
        pieces[at] = [b"", pieces[other], pieces[at] + pieces[other], changed, changed, rng.bytes(1)][rng.integers(6)]
    return b"".join(pieces)


@pytest.mark.parametrize("encoding", ENCODINGS[:2])
@pytest.mark.filterwarnings("ignore:.*between the jumps")
def test_a_mutated_file_is_read_or_refused(read, encoding, monkeypatch, count=1000):
    monkeypatch.setattr(terms.Budget, "may_admit", lambda *_: False)  # compiling would take most of the time
    rng, raw, refused = np.random.default_rng(0), content(encoding=encoding), 0
    for _ in range(count):
        try:
            problem = read(mutated(raw, rng))
        except InputError as error:
            assert "m.nl" in str(error) and "\n" not in str(error)
            refused += 1
            continue
        x = np.full(problem.n, 0.5)
        problem.objective(x), problem.lagrangian_gradient(x, u := problem.constraints(x)), problem.hessian(x, u)
    assert 0.5 * count < refused < 0.95 * count
