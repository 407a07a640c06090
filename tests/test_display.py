"""What the levels of `disp` print."""

import pytest
from scipy.optimize import rosen, rosen_der

from gmcg_cli import Model, minimize


def by_model(**options):
    model = Model()
    x = model.variables(2, start=[-1.2, 1])
    model.maximize(-100 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2)
    return model.solve(**options)


def by_minimize(**options):
    return minimize(rosen, [-1.2, 1], jac=rosen_der, **options)


@pytest.mark.parametrize(("solve", "first"), [(by_model, -24.2), (by_minimize, 24.2)])
def test_level_two_adds_a_line_for_each_iteration(capsys, solve, first):
    solve(disp=True)
    assert len(capsys.readouterr().out.splitlines()) == 2
    seen = []
    result = solve(options={"disp": 2}, callback=seen.append)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:-2]]
    assert [int(row[0]) for row in rows] == list(range(result.nit + 1))
    assert (float(rows[0][1]), len(seen)) == (pytest.approx(first), result.nit)
