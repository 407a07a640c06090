"""Tools that know only Ipopt, with gmcg registered under its name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.core.util.initialization import propagate_state
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.properties.activity_coeff_models.methane_combustion_ideal import MethaneParameterBlock
from idaes.models.unit_models import Flash, GibbsReactor, Heater
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.experiment import Experiment
from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
from pyomo.network import Arc
from scipy.optimize import curve_fit

from gmcg_cli.pyomo import register
from tests.pyomo_helpers import projection

register("ipopt")


class Sample(Experiment):
    def __init__(self, time, measured):
        self.time, self.measured = time, measured

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.top, m.rate, m.y = pyo.Var(initialize=10), pyo.Var(initialize=1), pyo.Var(initialize=self.measured)
        m.top.fix(), m.rate.fix()
        m.law = pyo.Constraint(expr=m.y == m.top * (1 - pyo.exp(-m.rate * self.time)))
        m.experiment_outputs, m.unknown_parameters, m.measurement_error = (pyo.Suffix() for _ in range(3))
        m.experiment_outputs[m.y], m.measurement_error[m.y] = self.measured, None
        m.unknown_parameters.update((each, pyo.ComponentUID(each)) for each in (m.top, m.rate))
        return m


def test_parmest_agrees_with_scipy():
    times = np.arange(1.0, 7.0)
    measured = 20 * (1 - np.exp(-0.5 * times)) + np.random.default_rng(0).normal(0, 0.5, 6)
    truth, covariance = curve_fit(lambda t, top, rate: top * (1 - np.exp(-rate * t)), times, measured, (10, 1))
    estimator = parmest.Estimator(list(map(Sample, times.tolist(), measured.tolist())), obj_function="SSE")
    _, theta = estimator.theta_est()
    assert [theta["top"], theta["rate"]] == pytest.approx(truth, rel=1e-5)
    assert estimator.cov_est().to_numpy() == pytest.approx(covariance, rel=1e-2)


def test_parmests_wrapper_reads_the_iterations_from_the_log():
    results, solved, iterations, *_ = ipopt_solve_with_stats(projection(), pyo.SolverFactory("ipopt"))
    assert solved and iterations == results.solver.iterations > 0


def test_mindtpy_finds_the_best_whole_numbers():
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(0.1, 10), initialize=1), pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 4))
    m.need = pyo.Constraint(expr=pyo.log(m.x) + 0.7 * m.k[0] + 0.4 * m.k[1] >= 2.5)
    m.cost = pyo.Objective(expr=m.x**2 + (m.k[0] - 0.6) ** 2 + (m.k[1] - 1.3) ** 2)
    costs = {
        (a, b): max(np.exp(2.5 - 0.7 * a - 0.4 * b), 0.1) ** 2 + (a - 0.6) ** 2 + (b - 1.3) ** 2
        for a, b in np.ndindex(5, 5)
    }
    results = pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs", nlp_solver="ipopt")
    assert results.solver.termination_condition in ("optimal", "feasible")  # the latter if rounding crosses its bounds
    assert (m.k[0].value, m.k[1].value) == pytest.approx(min(costs, key=costs.get), abs=1e-6)
    assert m.cost() == pytest.approx(min(costs.values()), rel=1e-5)


def flowsheet(properties):
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.properties = properties
    return m, m.fs


def test_an_idaes_flowsheet_is_initialised_and_optimised():
    m, fs = flowsheet(BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz"))
    fs.heater, fs.flash = Heater(property_package=fs.properties), Flash(property_package=fs.properties)
    fs.pipe = Arc(source=fs.heater.outlet, destination=fs.flash.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    feed = fs.heater.inlet
    feed.flow_mol.fix(1), feed.temperature.fix(360), feed.pressure.fix(101325), feed.mole_frac_comp.fix(0.5)
    fs.heater.heat_duty.fix(10_000), fs.flash.heat_duty.fix(0), fs.flash.deltaP.fix(0)
    fs.heater.initialize()
    propagate_state(fs.pipe)
    fs.flash.initialize()
    pyo.assert_optimal_termination(get_solver().solve(m))

    fs.heater.heat_duty.unfix()
    fs.goal = pyo.Objective(expr=(fs.flash.vap_outlet.temperature[0] - 368) ** 2)
    pyo.assert_optimal_termination(get_solver("ipopt_v2").solve(m))
    # IDAES's own tests give this flash at 368 K, solved by Ipopt.
    assert fs.flash.vap_outlet.flow_mol[0]() == pytest.approx(0.396, abs=1e-3)
    assert fs.flash.vap_outlet.mole_frac_comp[0, "benzene"]() == pytest.approx(0.634, abs=1e-3)


@pytest.mark.parametrize("method", ["ipopt", "auto"])
def test_an_idaes_gibbs_reactor_burns_methane(method, monkeypatch):
    monkeypatch.setenv("gmcg_options", f"method={method}")
    m, fs = flowsheet(MethaneParameterBlock())
    fs.reactor = reactor = GibbsReactor(property_package=fs.properties, has_heat_transfer=True)
    feed = dict.fromkeys(("CO", "CO2", "H2O", "NH3"), 1e-5) | {"H2": 0.0435, "N2": 0.6522, "O2": 0.1739, "CH4": 0.1304}
    for name, share in feed.items():
        reactor.inlet.mole_frac_comp[0, name].fix(share)
    reactor.inlet.flow_mol.fix(230), reactor.inlet.temperature.fix(1500), reactor.inlet.pressure.fix(101325)
    reactor.outlet.temperature.fix(2844.38)
    reactor.control_volume.properties_out[0].mole_frac_phase_comp.setlb(1e-12)
    reactor.initialize()
    pyo.assert_optimal_termination(get_solver().solve(m))
    # IDAES's own tests give these, solved by Ipopt.
    shares = [reactor.outlet.mole_frac_comp[0, name].value for name in ("CO", "CO2", "H2", "H2O", "O2")]
    assert shares == pytest.approx([0.0974, 0.0226, 0.1030, 0.1769, 0.0002], abs=1e-4)
    assert reactor.heat_duty[0].value == pytest.approx(-7454077, abs=100)
