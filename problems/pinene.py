"""The rates of alpha-pinene's isomerisation (COPS 3.0)."""

import numpy as np
from _collocation import State

from gmcg_cli import Model


def build(*, size: int = 1600) -> Model:
    """`size` is the number of intervals."""
    times = np.array([1230, 3060, 4920, 7800, 10680, 15030, 22620, 36420])
    measured = np.array(
        [
            [88.35, 76.4, 65.1, 50.4, 37.5, 25.9, 14.0, 4.5],
            [7.3, 15.6, 23.1, 32.9, 42.7, 49.1, 57.4, 63.1],
            [2.3, 4.5, 5.3, 6.0, 6.0, 5.9, 5.1, 3.8],
            [0.4, 0.7, 1.1, 1.5, 1.9, 2.2, 2.6, 2.9],
            [1.75, 2.8, 5.8, 9.3, 12.0, 17.0, 21.0, 25.7],
        ]
    )
    step = times[-1] / size
    interval = np.minimum(size - 1, np.floor(times / step).astype(int))  # of each measurement
    following = np.searchsorted(interval, np.arange(size))  # each interval's next measurement

    model = Model()
    k = model.variables(5, lower=0, name="rate")
    species = [State(model, size, step, amounts[following]) for amounts in measured]
    for state, amounts in zip(species, measured, strict=True):
        model.minimize((state.at(interval, times / step - interval) - amounts) ** 2)
    a, _, c, _, e = (state.values for state in species)
    rates = (-(k[0] + k[1]) * a, k[0] * a, k[1] * a - (k[2] + k[3]) * c + k[4] * e, k[2] * c, k[3] * c - k[4] * e)
    for state, rate, first in zip(species, rates, (100, 0, 0, 0, 0), strict=True):
        model.constrain(state.rates == rate)
        model.constrain(state.initial == first)
    return model
