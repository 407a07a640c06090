"""Pyomo models with known answers."""

import pyomo.environ as pyo
import pytest


def projection(sense=1, scale=1.0, total=2.0):
    """The nearest point to (3, -1, 1) with sum 2 and 0 <= x <= 1.5 is (1.5, 0, 0.5); y goes to its limit 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(0, 1.5), initialize=0.7), pyo.Var(initialize=1)
    distance = sum((m.x[i] - target) ** 2 for i, target in enumerate([3, -1, 1])) + (m.y - 4) ** 2
    m.f = pyo.Objective(expr=sense * scale * distance, sense=pyo.minimize if sense > 0 else pyo.maximize)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == total)
    m.cap = pyo.Constraint(expr=m.y**2 <= 4)
    m.loose = pyo.Constraint(expr=(-9, m.y + m.x[0], 9))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.ipopt_zL_out, m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def near(values):
    return pytest.approx(values, abs=1e-4)


def scalar(objective=None, constraint=None, start=1.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    if objective:
        m.f = pyo.Objective(expr=objective(m.x))
    if constraint:
        m.c = pyo.Constraint(expr=constraint(m.x))
    return m
