"""The shipped problems that have a size of their own, built small."""

import numpy as np
import pytest

from benchmarks.large import builder
from gmcg_cli._harness.config import read_config
from gmcg_cli._model.catalogue import shipped, takes_size
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._shipped import CONFIGS
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve
from tests.helpers import assert_derivatives

LARGE = read_config(CONFIGS / "large.toml").problems


def test_the_config_has_them_all():
    assert list(LARGE) == [name for name in shipped() if not takes_size(name)]


@pytest.mark.parametrize("name", LARGE)
def test_derivatives_match_differences(name):
    problem = CompiledModel(builder(name)(size=4))
    assert_derivatives(problem, 0.5 + 0.3 * np.sin(np.arange(problem.n)))


@pytest.mark.parametrize("name", [name for name in LARGE if name not in ("glider", "pinene", "polygon")])
def test_auto_finds_the_minimum_that_ipopt_finds(name):
    pytest.importorskip("casadi")
    problem = CompiledModel(builder(name)(size=12))
    ours, theirs = (solve(problem, method, Options()) for method in ("auto", "ipopt"))
    assert (ours.status, theirs.status) == ("converged", "converged")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-5)


def test_twelve_electrons_form_an_icosahedron():
    edge = 1 / np.sin(2 * np.pi / 5)
    energy = 30 / edge + 30 / np.sqrt(4 - edge**2) + 6 / 2
    assert solve(CompiledModel(builder("elec")(size=12)), "auto", Options()).objective == pytest.approx(energy)
