"""Models in Pyomo: flowsheets of scalar rows, Pyomo.DAE, and indexed plans."""

from typing import Any

import pyomo.environ as pyo
from pyomo import dae

from benchmarks.mistakes.planting import Slip


def recycle(slip: Slip) -> Any:
    """A reactor for A -> B, a separator, and a recycle with a purge."""
    m = pyo.ConcreteModel()
    for name in ("fresh", "inlet_a", "outlet_a", "outlet_b", "top_a", "top_b", "bottom_a", "bottom_b", "back_a"):
        m.add_component(name, pyo.Var(bounds=(0, None), initialize=50))
    m.kelvin = pyo.Var(initialize=slip(350, None, "no start", "kelvin"))
    m.rate, m.size = pyo.Var(bounds=(0, None), initialize=1), pyo.Var(bounds=(1, 40), initialize=10)
    m.converted, m.purged = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(bounds=(0.05, 1), initialize=0.1)
    m.fresh.fix(slip(100, 10, "decimal point", "fresh"))
    m.mixer = pyo.Constraint(expr=m.inlet_a == m.fresh + m.back_a)
    m.arrhenius = pyo.Constraint(expr=m.rate == 2e7 * pyo.exp(-5000 / m.kelvin))
    m.kinetics = pyo.Constraint(expr=m.converted * m.inlet_a == m.rate * m.size * (1 - m.converted))
    m.reactor_a = pyo.Constraint(expr=m.outlet_a == m.inlet_a * (1 - m.converted))
    m.reactor_b = pyo.Constraint(expr=m.outlet_b == slip(1, -1, "sign", "reactor_b") * m.inlet_a * m.converted)
    m.split_a = pyo.Constraint(expr=m.top_a == slip(0.95, 95, "per cent", "split_a") * m.outlet_a)
    m.split_b = pyo.Constraint(expr=m.top_b == 0.02 * m.outlet_b)
    m.column_a = pyo.Constraint(expr=m.outlet_a == m.top_a + m.bottom_a)
    m.column_b = pyo.Constraint(expr=m.outlet_b == m.top_b + m.bottom_b)
    m.purge = pyo.Constraint(expr=m.back_a == (1 - m.purged) * m.top_a)
    m.jacket = pyo.Constraint(expr=m.kelvin <= slip(370, 97, "units", "jacket"))
    m.purity = pyo.Constraint(expr=m.bottom_b >= slip(0.97, 97, "per cent", "purity") * (m.bottom_a + m.bottom_b))
    m.sales = pyo.Constraint(expr=m.bottom_b >= slip(85, 850, "decimal point", "sales"))
    m.cost = pyo.Objective(expr=10 * m.size + m.back_a + 0.5 * m.kelvin)
    return m


def evaporator(slip: Slip) -> Any:
    """Two effects that concentrate juice, each heated by the vapour of the one before."""
    m = pyo.ConcreteModel()
    for name in ("juice", "steam", "vapour1", "vapour2", "liquor1", "liquor2"):
        m.add_component(name, pyo.Var(bounds=(0, None), initialize=3))
    m.brix1, m.brix2 = pyo.Var(bounds=(0, 1), initialize=0.2), pyo.Var(bounds=(0, 1), initialize=0.4)
    m.hot, m.boil1, m.boil2 = pyo.Var(), pyo.Var(initialize=95), pyo.Var(initialize=60)
    m.area1, m.area2 = pyo.Var(bounds=(10, 200), initialize=100), pyo.Var(bounds=(10, 200), initialize=100)
    m.juice.fix(slip(10, 36000, "units", "juice"))
    m.hot.fix(slip(120, 12, "decimal point", "hot"))
    m.mass1 = pyo.Constraint(expr=m.juice == m.liquor1 + m.vapour1)
    m.mass2 = pyo.Constraint(expr=m.liquor1 == m.liquor2 + slip(1, -1, "sign", "mass2") * m.vapour2)
    m.sugar1 = pyo.Constraint(expr=slip(0.12, 12, "per cent", "sugar1") * m.juice == m.brix1 * m.liquor1)
    m.sugar2 = pyo.Constraint(expr=m.brix1 * m.liquor1 == m.brix2 * m.liquor2)
    m.heat1 = pyo.Constraint(expr=2200 * m.steam == 2270 * m.vapour1 + 4 * m.juice * (m.boil1 - 70))
    m.heat2 = pyo.Constraint(expr=2270 * m.vapour1 == 2350 * m.vapour2 + 3.8 * m.liquor1 * (m.boil2 - m.boil1))
    m.transfer1 = pyo.Constraint(expr=2200 * m.steam == 2.5 * m.area1 * (m.hot - m.boil1))
    m.transfer2 = pyo.Constraint(expr=2270 * m.vapour1 == 1.8 * m.area2 * (m.boil1 - m.boil2))
    m.condenser = pyo.Constraint(expr=m.boil2 >= slip(50, 323, "units", "condenser"))
    m.syrup = pyo.Constraint(expr=m.brix2 >= 0.5)
    m.boiler = pyo.Constraint(expr=m.steam <= slip(6, 0.6, "decimal point", "boiler"))
    m.cost = pyo.Objective(expr=m.area1 + m.area2 + 50 * m.steam)
    return m


def fermenter(slip: Slip) -> Any:
    """A fed batch, by collocation."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.cells, m.sugar = pyo.Var(m.t, bounds=(0, None), initialize=2), pyo.Var(m.t, bounds=(0, None), initialize=3)
    m.feed = pyo.Var(m.t, bounds=(0, slip(3, 0.3, "decimal point", "feed")), initialize=0.3)
    m.dcells, m.dsugar = dae.DerivativeVar(m.cells), dae.DerivativeVar(m.sugar)
    fastest = slip(0.35, 0.35 / 60, "units", "growth")

    def uptake(t: float) -> Any:
        return m.cells[t] * m.sugar[t] / (0.5 + m.sugar[t])

    m.growth = pyo.Constraint(m.t, rule=lambda m, t: m.dcells[t] == fastest * uptake(t))
    m.eating = pyo.Constraint(m.t, rule=lambda m, t: m.dsugar[t] == m.feed[t] - 0.7 * uptake(t))
    m.toxic = pyo.Constraint(m.t, rule=lambda m, t: m.sugar[t] <= 8)
    m.cells[0].fix(slip(0.5, 0.05, "decimal point", "cells[0]"))
    m.charge = pyo.Constraint(expr=m.sugar[0] == slip(5, 50, "decimal point", "charge"))
    m.harvest = pyo.Constraint(expr=m.cells[10] >= slip(8, 80, "decimal point", "harvest"))
    m.residue = pyo.Constraint(expr=m.sugar[10] <= 1)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=12, ncp=3)
    m.cost = pyo.Objective(expr=sum(m.feed[t] ** 2 for t in m.t))
    return m


def tanks(slip: Slip) -> Any:
    """Two tanks in series, by backward differences."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 20))
    m.upper_level = pyo.Var(m.t, bounds=(0.01, 4), initialize=1)
    m.lower_level = pyo.Var(m.t, initialize=slip(1, -1, "bad start", "lower_level"))
    m.pumped = pyo.Var(m.t, bounds=(0, 1), initialize=0.5)
    m.dupper, m.dlower = dae.DerivativeVar(m.upper_level), dae.DerivativeVar(m.lower_level)
    sign = slip(1, -1, "sign", "tank1")

    def drained(level: Any) -> Any:
        return 0.4 * pyo.sqrt(level)

    m.tank1 = pyo.Constraint(m.t, rule=lambda m, t: m.dupper[t] == sign * m.pumped[t] - drained(m.upper_level[t]))
    m.tank2 = pyo.Constraint(
        m.t, rule=lambda m, t: m.dlower[t] == drained(m.upper_level[t]) - drained(m.lower_level[t])
    )
    rim = slip(3, 0.3, "decimal point", "rim")
    m.rim = pyo.Constraint(m.t, rule=lambda m, t: m.lower_level[t] <= rim)
    m.begin1, m.begin2 = pyo.Constraint(expr=m.upper_level[0] == 1), pyo.Constraint(expr=m.lower_level[0] == 0.5)
    m.setpoint = pyo.Constraint(expr=m.lower_level[20] == slip(2, 200, "units", "setpoint"))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=40)
    m.ration = pyo.Constraint(expr=sum(0.5 * m.pumped[t] for t in m.t) <= slip(16, 1.6, "decimal point", "ration"))
    m.cost = pyo.Objective(expr=sum(m.pumped[t] ** 2 for t in m.t))
    return m


def lander(slip: Slip) -> Any:
    """A descent to the Moon, by collocation."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 60))
    m.altitude, m.climb = pyo.Var(m.t, bounds=(0, None), initialize=500), pyo.Var(m.t, initialize=-15)
    m.tonnes = pyo.Var(m.t, initialize=slip(7, None, "no start", "tonnes"))
    m.thrust = pyo.Var(m.t, bounds=(0, slip(30, 3, "decimal point", "thrust")), initialize=3)
    m.daltitude, m.dclimb, m.dtonnes = (dae.DerivativeVar(each) for each in (m.altitude, m.climb, m.tonnes))
    gravity = slip(1.62, 9.81, "wrong number", "newton")
    m.kinematics = pyo.Constraint(m.t, rule=lambda m, t: m.daltitude[t] == m.climb[t])
    m.newton = pyo.Constraint(m.t, rule=lambda m, t: m.dclimb[t] == m.thrust[t] / m.tonnes[t] - gravity)
    m.burn = pyo.Constraint(m.t, rule=lambda m, t: m.dtonnes[t] == -m.thrust[t] / 3000)
    m.altitude[0].fix(1000)
    m.climb[0].fix(slip(-30, -108, "units", "climb[0]"))
    m.loaded = pyo.Constraint(expr=m.tonnes[0] == 7)
    m.touchdown, m.gently = pyo.Constraint(expr=m.altitude[60] == 0), pyo.Constraint(expr=m.climb[60] >= -1)
    m.reserve = pyo.Constraint(expr=m.tonnes[60] >= slip(6.5, 6.9, "wrong number", "reserve"))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=15, ncp=3)
    m.cost = pyo.Objective(expr=sum(m.thrust[t] ** 2 for t in m.t) / 100)
    return m


def feed_mill(slip: Slip) -> Any:
    """Five ingredients blended into three feeds."""
    m = pyo.ConcreteModel()
    crops, feeds = ["maize", "soy", "barley", "bran", "fish"], ["calf", "hen", "pig"]
    protein = dict(zip(crops, [0.09, 0.45, 0.11, 0.15, 0.6], strict=True))
    price = dict(zip(crops, [200, 420, 180, 120, 900], strict=True))
    stock = dict(zip(crops, [slip(400, 4, "decimal point", "stock[maize]"), 150, 200, 100, 40], strict=True))
    wanted = dict(zip(feeds, [150, slip(200, 2000, "decimal point", "ordered[hen]"), 250], strict=True))
    needed = dict(zip(feeds, [0.2, 0.18, slip(0.16, 16, "per cent", "protein[pig]")], strict=True))
    m.used, m.batch = pyo.Var(crops, feeds, bounds=(0, None), initialize=10), pyo.Var(feeds, initialize=100)
    m.bought = pyo.Var(bounds=(0, slip(50, None, "missing bound", "bought")), initialize=0)
    m.resold = pyo.Var(bounds=(0, None), initialize=0)
    m.mixed = pyo.Constraint(feeds, rule=lambda m, f: m.batch[f] == sum(m.used[:, f]))
    m.ordered = pyo.Constraint(feeds, rule=lambda m, f: m.batch[f] >= wanted[f])
    m.stock = pyo.Constraint(crops, rule=lambda m, c: sum(m.used[c, :]) <= stock[c])
    m.protein = pyo.Constraint(
        feeds, rule=lambda m, f: sum(protein[c] * m.used[c, f] for c in crops) >= needed[f] * m.batch[f]
    )
    m.trade = pyo.Constraint(expr=m.resold <= 0.98 * m.bought)
    m.mill = pyo.Constraint(expr=sum(m.batch[:]) <= slip(700, 70, "decimal point", "mill"))
    m.cost = pyo.Objective(expr=sum(price[c] * m.used[c, f] for c, f in m.used) + 200 * m.bought - 230 * m.resold)
    return m


def factory(slip: Slip) -> Any:
    """A year's plan with a block for each month."""
    m = pyo.ConcreteModel()
    orders = [90, 100, 110, 120, 115, 105, 95, 100, 125, 130, 120, 100]
    orders = slip.entry(orders, 8, 1250, "decimal point", "month[8].shelf")
    hours = slip.entry([160] * 12, 3, 16, "decimal point", "month[3].labour")
    opening = slip(20, -200, "wrong number", "month[0].shelf")
    m.month = pyo.Block(range(12))
    for t, month in m.month.items():
        month.built, month.kept = pyo.Var(bounds=(0, None), initialize=100), pyo.Var(bounds=(0, 60), initialize=10)
        month.crew = pyo.Var(bounds=(0, 12), initialize=8)
        before = m.month[t - 1].kept if t else opening
        month.shelf = pyo.Constraint(expr=month.kept == before + month.built - orders[t])
        month.labour = pyo.Constraint(expr=10 * month.built + 0.02 * month.built**2 <= hours[t] * month.crew)
    m.closing = pyo.Constraint(expr=m.month[11].kept >= slip(30, 300, "decimal point", "closing"))
    m.payroll = pyo.Constraint(
        expr=sum(3 * each.crew for each in m.month.values()) <= slip(400, 0.4, "units", "payroll")
    )
    m.cost = pyo.Objective(expr=sum(each.crew**2 + 0.1 * each.kept for each in m.month.values()))
    return m
