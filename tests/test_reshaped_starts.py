"""A result as the start of a model that groups the same entries in other arrays."""

import math

import numpy as np
import pytest

from gmcg_cli import Model

LIMITS = np.arange(1.0, 7.0)


def grouped(**shapes):
    """Entry i ends on its limit, and so does its multiplier, but for the sign."""
    model, first = Model(), 0
    for name, shape in shapes.items():
        limits = np.arange(first + 1.0, first + 1 + math.prod(shape)).reshape(shape)
        x = model.variables(shape, start=-1.0, name=name)
        model.minimize((limits * x).sum())
        model.constrain(x >= limits, name=name)
        first += limits.size
    return model


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"x": (6,)}, {"x": (2, 3)}),
        ({"x": (3, 2)}, {"x": (2, 3)}),
        ({"x": (6,)}, {"x": (2,), "y": (4,)}),
        ({"x": (2,), "y": (2, 2)}, {"y": (6,)}),
        ({"x": (2,), "y": (4,)}, {"x": (2,), "y": (1,), "z": (3,)}),
        ({"x": (4,), "y": (2,)}, {"x": (2,), "y": (4,)}),
    ],
)
def test_arrays_may_be_reshaped_split_and_joined(before, after):
    result = grouped(**after).solve(start=grouped(**before).solve(), max_iter=0)
    assert result.x == pytest.approx(LIMITS, abs=1e-5)
    assert result.u == pytest.approx(-LIMITS, abs=1e-5)


def test_a_reshaped_array_keeps_its_values_in_a_model_that_grew():
    result = grouped(x=(2, 3), more=(2,)).solve(start=grouped(x=(6,)).solve(), max_iter=0)
    assert result.x == pytest.approx([*LIMITS, -1, -1], abs=1e-5)


def test_arrays_that_change_both_size_and_order_get_a_warning():
    with pytest.warns(UserWarning, match="another order"):
        grouped(y=(4,), x=(2,)).solve(start=grouped(x=(4,), y=(2,)).solve(), max_iter=0)
