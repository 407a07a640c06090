"""Models in array formulas."""

import numpy as np

from benchmarks.mistakes.planting import Slip
from gmcg_cli import Model


def lift(slip: Slip) -> Model:
    """A mine hoist's journey of 400 m in a minute."""
    model, steps = Model(), 80
    h = 60 / steps
    depth = model.variables(steps + 1, np.linspace(0, 400, steps + 1), name="height")
    speed = model.variables(steps + 1, 5, lower=0, name="speed")
    pull = model.variables(steps, 10, lower=0, upper=slip(11.5, 1.15, "decimal point", "pull"), name="pull")
    model.constrain(depth[1:] == depth[:-1] + h * speed[:-1], name="travel")
    weight = slip(9.81, 32.2, "units", "motion")
    model.constrain(speed[1:] == speed[:-1] + h * (pull - weight - 1e-3 * speed[:-1] ** 2), name="motion")
    model.constrain(speed <= slip(10, 10 / 3.6, "units", "rope_speed"), name="rope_speed")
    model.constrain(depth[0] == 0, name="bottom")
    model.constrain(speed[0] == slip(0, 20, "wrong number", "at_rest"), name="at_rest")
    model.constrain(depth[steps] == slip(400, 4000, "decimal point", "top"), name="top")
    model.constrain(speed[steps] == 0, name="halt")
    model.minimize(h * (pull - 9.81) ** 2)
    return model


def hydro(slip: Slip) -> Model:
    """Two days of a reservoir beside a thermal plant."""
    model, hours = Model(), np.arange(48)
    load = slip.entry(300 + 80 * np.sin(hours / 3.8), 30, 3800, "decimal point", "load[30]")
    inflow = slip.entry(40 + 5 * np.cos(hours / 7), 11, -4400, "sentinel", "water[11]")
    most = slip.entry(np.full(48, 320), 6, 32, "decimal point", "thermal[6]")
    thermal = model.variables(48, 200, lower=20, upper=most, name="thermal")
    release = model.variables(48, 40, lower=0, upper=120, name="release")
    volume = model.variables(49, 1000, lower=400, upper=1500, name="volume")
    model.constrain(volume[0] == slip(1000, 100, "decimal point", "filled"), name="filled")
    model.constrain(volume[1:] == volume[:-1] + inflow - release, name="water")
    model.constrain(thermal + release * (0.8 + 2e-4 * volume[:-1]) == load, name="load")
    model.constrain(thermal[1:] - thermal[:-1], lower=-60, upper=60, name="ramp")
    model.constrain(volume[48] >= 1000, name="refill")
    model.constrain((0.4 * thermal).sum() <= slip(5600, 560, "decimal point", "emissions"), name="emissions")
    model.minimize(20 * thermal + 0.05 * thermal**2)
    return model


def pipes(slip: Slip) -> Model:
    """A looped water network, fed at node 0."""
    model = Model()
    tail = np.array([0, 1, 2, 1, 4, 2, 5, 3, 6, 7])
    head = np.array([1, 2, 3, 4, 5, 5, 6, 6, 7, slip(8, 6, "wrong index", "node[7]")])
    use = slip.entry([12, 15, 10, 14, 11, 13, 9, 12], 4, 1100, "units", "node[4]")
    friction = slip.entry(1e-3 * np.array([1, 2, 3, 2, 3, 3, 2, 3, 2, 3]), 8, 2, "units", "loss[8]")
    flow = model.variables(10, 20, lower=-150, upper=150, name="flow")
    least = slip.entry(np.full(9, 30), 5, 300, "decimal point", "pressure[5]")
    pressure = model.variables(9, 60, lower=least, name="pressure")
    model.constrain((flow.sum_by(head, 9) - flow.sum_by(tail, 9))[1:] == use, name="node")
    model.constrain(pressure[tail] - pressure[head] == friction * flow * np.sqrt(flow**2 + 1), name="loss")
    model.constrain(pressure[0] <= slip(80, 8, "units", "pump"), name="pump")
    model.minimize(pressure[0])
    return model


def portfolio(slip: Slip) -> Model:
    """Twenty assets in four sectors, with limits on risk and on concentration."""
    model, rng = Model(), np.random.default_rng(1)
    gain, spread = rng.uniform(0.03, 0.12, 20), rng.uniform(0.1, 0.3, 20)
    floor = slip.entry(np.full(20, 0.01), 13, 1, "per cent", "share[13]")
    share = model.variables(20, 0.05, lower=floor, name="share")
    model.constrain(share.sum() == slip(1, 100, "per cent", "invested"), name="invested")
    caps = slip.entry([0.4, 0.35, 0.3, 0.4], 2, 0.03, "decimal point", "sector[2]")
    model.constrain(share.sum_by(np.arange(20) % 4, 4) <= caps, name="sector")
    model.constrain((gain * share).sum() >= slip(0.07, 7, "per cent", "income"), name="income")
    model.constrain(((spread * share) ** 2).sum() <= slip(0.06**2, 0.06**4, "squared twice", "risk"), name="risk")
    model.maximize(gain * share - 0.01 * share * np.log(share))
    return model


def heating(slip: Slip) -> Model:
    """A day of a house's air and walls, with a heat pump."""
    model, hours = Model(), np.arange(48) / 2
    outside = slip.entry(2 + 5 * np.sin((hours - 9) / 3.8), 20, -9999, "sentinel", "envelope[20]")
    air, wall = model.variables(49, 20, name="air"), model.variables(49, 16, name="wall")
    power = model.variables(48, 1, lower=0, upper=slip(4, 0.4, "decimal point", "electric"), name="electric")
    heat = power * (4.5 - 0.05 * (air[:-1] - 2))
    model.constrain(air[1:] == air[:-1] + 0.4 * heat + 0.3 * (wall[:-1] - air[:-1]), name="room")
    model.constrain(wall[1:] == 0.9 * wall[:-1] + 0.08 * air[:-1] + 0.02 * outside, name="envelope")
    model.constrain(air[0] == slip(20, 68, "units", "first_air"), name="first_air")
    model.constrain(wall[0] == 16, name="first_wall")
    warm = slip.entry(np.where((hours > 7) & (hours < 22), 20, 17), 30, 200, "decimal point", "comfort[30]")
    model.constrain(air[1:] >= warm, name="comfort")
    model.constrain(air <= 24, name="overheat")
    model.constrain(0.5 * power.sum() <= slip(40, 4, "decimal point", "tariff"), name="tariff")
    model.minimize((1.5 + np.sin(hours / 4)) * power)
    return model


def grid(slip: Slip) -> Model:
    """Active power on a ring of twelve buses, with four generators."""
    model, buses = Model(), np.arange(12)
    ahead = (buses + 1) % 12
    demand = slip.entry(0.6 + 0.2 * np.cos(buses), 7, 75, "units", "bus[7]")
    rating = slip.entry(np.full(12, 1.5), 4, -1.5, "sign", "rating[4]")
    angle = model.variables(12, 0, lower=-0.6, upper=0.6, name="angle")
    least = slip.entry(np.full(4, 0.3), 1, 5, "decimal point", "output[1]")
    output = model.variables(4, 1, lower=least, upper=slip(6, 0.6 + least, "wrong number", "output"), name="output")
    line = model.variables(12, 0, lower=-1.2, name="line")
    model.constrain(line == 8 * np.sin(angle - angle[ahead]), name="ohm")
    model.constrain(output.sum_by([0, 3, 6, 9], 12) + line.sum_by(ahead, 12) - line == demand, name="bus")
    model.constrain(line <= rating, name="rating")
    model.constrain(angle[0] == slip(0, 1, "wrong number", "reference"), name="reference")
    model.minimize(np.array([10, 14, 12, 20]) * output + output**2)
    return model


def vessel(slip: Slip) -> Model:
    """A pressure vessel's design, in scalar rows."""
    model = Model()
    radius = model.variables((), 1, lower=0.2, upper=3, name="radius")
    length = model.variables((), 4, lower=1, upper=slip(8, 1.1, "wrong number", "length"), name="length")
    shell = model.variables((), 0.02, lower=0.005, upper=0.06, name="shell")
    stress = model.variables((), 100, lower=0, name="stress")
    mass = model.variables((), 3000, lower=0, name="mass")
    model.constrain(stress * shell == slip(2.5, 2500, "units", "hoop") * radius, name="hoop")
    model.constrain(stress <= slip(140, 14, "decimal point", "allowed"), name="allowed")
    model.constrain(mass == 7850 * shell * 2 * np.pi * radius * (length + 2 * radius), name="steel")
    model.constrain(np.pi * radius**2 * (length + 4 * radius / 3) >= slip(20, 2e4, "units", "holds"), name="holds")
    model.constrain(2 * radius <= 2.5, name="road")
    model.constrain(mass <= slip(9000, 9, "units", "crane"), name="crane")
    model.minimize(mass)
    return model
