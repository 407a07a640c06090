"""cyipopt's `Problem`, against the known solution of Hock and Schittkowski's problem 71 and the KKT conditions."""

import math
import re
import signal
from pathlib import Path

import numpy as np
import pytest

from gmcg_cli.cyipopt import CyIpoptEvaluationError, Problem

START, SOLUTION, OPTIMUM = [1, 5, 5, 1], [1, 4.7429996, 3.8211500, 1.3794083], 17.0140173
MULT_G, MULT_X_L = [-0.5522937, 0.1614686], [1.0878712, 0, 0, 0]
LIMITS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}


def near(values, within=1e-6):
    return pytest.approx(np.asarray(values, float), abs=within)


class FirstOrder:
    def objective(self, x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        return np.array([x[3] * x[:3].sum(), 0, 1, x[0] * x[:3].sum()]) + x[0] * x[3] * np.array([1, 1, 1, 0])

    def constraints(self, x):
        return [x.prod(), x @ x]

    def jacobian(self, x):
        return np.array([x.prod() / x, 2 * x])


class SecondOrder(FirstOrder):
    def whole_hessian(self, x, lagrange, obj_factor):
        half = np.zeros((4, 4))
        half[0, :3], half[3, :3] = x[3], [x[0] + x[:3].sum(), x[0], x[0]]
        of_product = x.prod() / np.outer(x, x) * (1 - np.eye(4))
        return obj_factor * (half + half.T) + lagrange[0] * of_product + 2 * lagrange[1] * np.eye(4)

    def hessian(self, *arguments):
        return self.whole_hessian(*arguments)[np.tril_indices(4)]


class Shuffled(SecondOrder):
    """Its structures are out of order and name each entry twice. The Hessian's is the upper triangle."""

    def jacobianstructure(self):
        return [np.tile(indices[::-1], 2) for indices in np.divmod(np.arange(8), 4)]

    def jacobian(self, x):
        return super().jacobian(x)[*self.jacobianstructure()] / 2

    def hessianstructure(self):
        return [np.tile(indices[::-1], 2) for indices in np.triu_indices(4)]

    def hessian(self, *arguments):
        return self.whole_hessian(*arguments)[*self.hessianstructure()] / 2


class Stateful(SecondOrder):
    """As CVXPY's do, its derivatives rely on the calls before them."""

    def objective(self, x):
        self.at_objective = x
        return super().objective(x)

    def constraints(self, x):
        self.at_constraints = x
        return super().constraints(x)

    def gradient(self, x):
        assert (x == self.at_objective).all()
        self.at_gradient = x
        return super().gradient(x)

    def jacobian(self, x):
        assert (x == self.at_constraints).all()
        self.at_jacobian = x
        return super().jacobian(x)

    def hessian(self, x, *weights):
        assert (x == [self.at_objective, self.at_constraints, self.at_gradient, self.at_jacobian]).all()
        return super().hessian(x, *weights)


def with_options(problem, **options):
    for name, value in ({"print_level": 0} | options).items():
        problem.add_option(name, value)
    return problem


def hs71(kind=SecondOrder, replaced=None, **options):
    owner = kind()
    vars(owner).update(replaced or {})
    return with_options(Problem(4, 2, owner, **LIMITS), **options)


def scalar(objective, gradient, **limits):
    """One variable. With `cl` or `cu`, x^2 is a constraint."""
    callbacks = {"objective": objective, "gradient": gradient, "constraints": np.square, "jacobian": lambda x: 2 * x}
    owner = type("Scalar", (), {name: staticmethod(callback) for name, callback in callbacks.items()})()
    return with_options(Problem(1, int("cl" in limits or "cu" in limits), owner, **limits))


def assert_solved(x, info):
    assert (info["status"], x, info["x"], info["obj_val"]) == (0, near(SOLUTION), near(SOLUTION), near(OPTIMUM))
    assert (info["g"], info["mult_g"]) == (near([25, 40]), near(MULT_G))
    assert (info["mult_x_L"], info["mult_x_U"]) == (near(MULT_X_L), near([0] * 4))
    assert isinstance(info["status_msg"], bytes)


@pytest.mark.parametrize("kind", [FirstOrder, SecondOrder, Shuffled, Stateful])
@pytest.mark.parametrize("options", [{}, {"hessian_approximation": "limited-memory"}, {"hessian": "limited-memory"}])
def test_the_solution_and_its_multipliers(kind, options):
    assert_solved(*hs71(kind, **options).solve(START))


def test_every_form_of_the_structures_gives_the_same_steps():
    assert hs71(Shuffled, max_iter=2).solve(START)[0] == near(hs71(max_iter=2).solve(START)[0], 1e-10)


def test_a_subclass_keeps_its_own_attributes():
    class Mine(SecondOrder, Problem):
        def __init__(self):
            super().__init__(n=np.int64(4), m=2, **LIMITS)
            self.n = self._n = self._options = self._bounds = self._callbacks = None

    problem = Mine()
    problem.add_option(b"nlp_scaling_method", b"gradient-based")
    assert_solved(*problem.solve(START))
    problem.close()


def test_limited_memory_never_asks_for_the_hessian():
    unusable = dict.fromkeys(("hessian", "hessianstructure"), pytest.fail)
    assert_solved(*hs71(replaced=unusable, hessian_approximation="limited-memory").solve(START))


@pytest.mark.parametrize("name", ["gradient", "jacobian"])
def test_first_derivatives_by_differences(name):
    options = {f"{name}_approximation": "finite-difference-values"}
    assert_solved(*hs71(replaced={name: pytest.fail}, **options).solve(START))


@pytest.mark.parametrize("kind", [FirstOrder, SecondOrder])
def test_a_warm_start_needs_its_option(kind):
    x, info = hs71(kind).solve(START)
    multipliers = {"lagrange": info["mult_g"], "zl": info["mult_x_L"], "zu": info["mult_x_U"]}
    assert_solved(*hs71(kind, max_iter=1, warm_start_init_point="yes").solve(x, **multipliers))
    assert hs71(kind, max_iter=0).solve(x, **multipliers)[1]["mult_g"] == near([0, 0])


@pytest.mark.parametrize("kind", [FirstOrder, SecondOrder])
def test_scaling_reaches_the_solver_and_not_the_answer(kind):
    seen = []

    def intermediate(*row):
        seen.append((row[2], problem.get_current_iterate(), problem.get_current_iterate(scaled=True)))

    problem = hs71(kind, {"intermediate": intermediate}, nlp_scaling_method="user-scaling")
    problem.set_problem_scaling(3, [1, 10, 0.1, 2], [0.5, 4])
    assert_solved(*problem.solve(START))
    objective, plain, scaled = seen[-1]
    assert (objective, plain["x"], plain["mult_g"]) == (near(OPTIMUM), near(SOLUTION), near(MULT_G))
    assert (scaled["x"], scaled["g"]) == (near(plain["x"] * [1, 10, 0.1, 2]), near([12.5, 160]))
    assert scaled["mult_g"] == near(plain["mult_g"] * [6, 0.75])


@pytest.mark.parametrize("by_option", [True, False])
def test_a_negative_factor_maximises(by_option):
    problem = scalar(lambda x: 3 * x[0], lambda x: [3], cu=[4])
    if by_option:
        problem.add_option("obj_scaling_factor", -2.0)
    else:
        problem.set_problem_scaling(-2)
        assert problem.solve([0.5])[0] == near([-2])  # without the option, the factors are not used
        problem.add_option("nlp_scaling_method", "user-scaling")
    x, info = problem.solve([0.5])
    assert (x, info["obj_val"], info["mult_g"]) == (near([2]), near(6), near([-0.75]))


def test_intermediate_sees_each_iteration_once_and_can_stop():
    rows = []
    x, info = hs71(replaced={"intermediate": lambda *row: rows.append(row) or row[1] < 3}).solve(START)
    assert ([row[1] for row in rows], {len(row) for row in rows}, info["status"]) == ([0, 1, 2, 3], {11}, 5)
    assert rows[-1][2] == info["obj_val"] == FirstOrder().objective(x)


def test_the_current_violations():
    seen, outside = [], []

    def intermediate(*row):
        seen.append((problem.get_current_iterate(), problem.get_current_violations()))

    def objective(x):
        outside.append(problem.get_current_iterate())
        return FirstOrder().objective(x)

    problem = hs71(replaced={"intermediate": intermediate, "objective": objective})
    problem.solve(START)
    (now, errors), own = seen[1], FirstOrder()
    x, (product, squares) = now["x"], own.constraints(now["x"])
    residual = own.gradient(x) + now["mult_g"] @ own.jacobian(x) - now["mult_x_L"] + now["mult_x_U"]
    assert errors["grad_lag_x"] == near(residual)
    assert errors["g_violation"] == near([max(25 - product, 0), abs(squares - 40)])
    assert errors["compl_x_L"] == near(now["mult_x_L"] * (x - 1))
    assert errors["compl_x_U"] == near(now["mult_x_U"] * (5 - x))
    assert errors["compl_g"] == near(-now["mult_g"] * [product - 25, squares - 40])
    assert max(np.abs(values).max() for values in seen[-1][1].values()) < 1e-6
    assert outside[0] is None
    with pytest.raises(RuntimeError, match="only during a solve"):
        problem.get_current_violations()


def x_minus_log(x):
    if x[0] <= 0:
        raise CyIpoptEvaluationError
    return x[0] - math.log(x[0])


def test_an_evaluation_error_shortens_the_step_or_refuses_the_start():
    tried = []
    problem = scalar(lambda x: tried.append(x[0]) or x_minus_log(x), lambda x: 1 - 1 / x)
    x, info = problem.solve([30])
    assert (x, info["status"], min(tried) <= 0) == (near([1]), 0, True)
    assert problem.solve([-1])[1]["status"] == -13


@pytest.mark.parametrize("kind", [FirstOrder, SecondOrder])
@pytest.mark.parametrize("name", ["objective", "jacobian", "intermediate"])
@pytest.mark.parametrize("error", [ValueError("mine"), ZeroDivisionError(), StopIteration()])
def test_any_other_error_reaches_the_caller(kind, name, error):
    working, calls = getattr(kind(), name, lambda *row: None), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise error
        return working(*arguments)

    with pytest.raises(type(error)) as caught:
        hs71(kind, {name: failing}).solve(START)
    assert caught.value is error


def test_ctrl_c_is_not_a_status():
    with pytest.raises(KeyboardInterrupt):
        hs71(replaced={"intermediate": lambda *row: signal.raise_signal(signal.SIGINT)}).solve(START)


@pytest.mark.parametrize("kind", [FirstOrder, SecondOrder])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 1}, -1),
        ({"max_cpu_time": 1e-9}, -4),
        ({"max_wall_time": 1e-9}, -5),
        ({"tol": 1e-30}, 1),
        ({"acceptable_tol": 100.0, "max_iter": 1}, -1),
    ],
)
def test_the_status_of_a_run_that_falls_short(kind, options, status):
    assert hs71(kind, **options).solve(START)[1]["status"] == status


def test_infeasible_and_unbounded():
    _, info = scalar(lambda x: x[0], lambda x: [1], lb=[3], cu=[4]).solve([5])
    assert (info["status"], b"constraint" in info["status_msg"]) == (2, True)
    assert scalar(lambda x: x[0], lambda x: [1], lb=[-1e19]).solve([5])[1]["status"] == 4


def test_which_limits_stand_for_none():
    problem = scalar(lambda x: (x[0] - 200) ** 2, lambda x: 2 * (x - 200), ub=[100])
    x, info = problem.solve([0])
    assert (x, info["mult_x_U"], info["g"].shape) == (near([100]), near([200], 1e-4), (0,))
    problem.add_option("nlp_upper_bound_inf", 100.0)
    assert problem.solve([0])[0] == near([200])


def test_a_loose_tolerance_keeps_the_constraints():
    _, info = hs71(tol=0.1).solve(START)
    assert (info["status"], info["g"][0] > 25 - 1e-4, info["g"][1]) == (0, True, near(40, 1e-4))


def test_the_log_has_ipopts_levels(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hs71(output_file="log.txt", max_iter=3).solve(START)
    rows = re.findall(r"^\s*\d.*", Path("log.txt").read_text(), re.MULTILINE)
    assert ([len(row.split()) for row in rows], capsys.readouterr().out) == ([10] * 4, "")
    hs71(print_level=3, max_iter=3).solve(START)
    assert capsys.readouterr().out.startswith("\nNumber of Iterations....: 3\n")


def test_ipopts_file_counts_and_ampls_variable_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ipopt_options", "max_iter=1")
    assert hs71().solve(START)[1]["status"] == 0
    Path("ipopt.opt").write_text("max_iter 1")
    assert hs71(max_iter=100).solve(START)[1]["status"] == -1


def test_the_derivative_test_reports_and_goes_on(capsys):
    hs71(print_level=1, derivative_test="second-order").solve(START)
    assert "agree" in capsys.readouterr().out
    wrong = {"jacobian": lambda x: FirstOrder().jacobian(x) + np.eye(2, 4, 3)}
    _, info = hs71(FirstOrder, wrong, print_level=1, derivative_test="first-order", max_iter=1).solve(START)
    assert ("Jacobian[0, 3]" in capsys.readouterr().out, info["status"]) == (True, -1)


@pytest.mark.parametrize(
    ("replaced", "message"),
    [
        ({"jacobian": lambda x: np.ones(7)}, "jacobian returned 7 values, but should return 8"),
        ({"hessian": lambda *_: np.eye(4)}, "hessian returned 16 values, but should return 10"),
        ({"objective": lambda x: None}, "objective returned None"),
        ({"gradient": lambda x: "steep"}, "gradient must give an array of numbers"),
        ({"gradient": None}, "lacks gradient"),
        ({"intermediate": 3}, "intermediate must be callable"),
        ({"jacobianstructure": lambda: ([1, 2], [0, 0])}, "has the row 2, but the matrix has 2 rows"),
        ({"jacobianstructure": lambda: ([1], [0, 0])}, "1 rows but 2 columns"),
        ({"hessianstructure": lambda: None}, "two arrays of indices"),
        ({"hessianstructure": lambda: np.nonzero(np.ones((4, 4)))}, r"both \(1, 0\) and \(0, 1\)"),
    ],
)
def test_a_bad_callback_is_named(replaced, message):
    with pytest.raises(ValueError, match=message):
        hs71(replaced=replaced).solve(START)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: Problem(0, 0), TypeError, "n must be an integer of at least 1"),
        (lambda: Problem(4, 2, FirstOrder()), ValueError, "give cl or cu"),
        (lambda: Problem(4, 0, FirstOrder(), lb=[0]), ValueError, "lb has 1 entries, but should have 4"),
        (lambda: scalar(sum, sum, lb=[2], ub=[1]).solve([0]), ValueError, r"x\[0\] has crossed limits"),
        (lambda: hs71().solve([1, 2]), ValueError, "the start x has 2 entries"),
        (lambda: hs71().solve([1, 2, np.nan, 3]), ValueError, "entry 2 of the start x"),
        (lambda: hs71().solve(START, zl=[1]), ValueError, "zl has 1 entries"),
        (lambda: hs71().set_problem_scaling(1, [1, 1, 0, 1]), ValueError, "x_scaling must be finite and above 0"),
        (lambda: hs71(max_itr=3), TypeError, "did you mean 'max_iter'"),
        (lambda: hs71(tol=-1.0), TypeError, "above 0"),
    ],
)
def test_bad_arguments(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_the_example_in_the_docs():
    page, names = (Path(__file__).parents[1] / "docs/cyipopt.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    x, info = names["x"], names["info"]
    assert (info["status"], info["g"]) == (0, near([1, 4]))
    assert 2 * (x - [1, 2, 3]) + info["mult_g"] @ [[x[1], x[0], 0], [0, 1, 1]] == near([0, 0, 0])
