"""The shipped `HeatPump` against conservation laws, CoolProp and OpenModelica."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.optimize import brentq

import cosim
from cosim import shipped
from cosim.export.openmodelica import session
from cosim.scenario.loading import load
from tests import cycles

BALANCE = ["mass", "energy", "heat", "absorbed", "power", "vented"]
WATCHED = [*BALANCE, "superheat", "subcooling", "liquid", "p_evap", "p_cond", "T_discharge", "frost.resistance"]


def open_loop(inputs, duration, parameters=None, every=1):
    plant = {"fmu": "HeatPump", "tolerance": 1e-5, "parameters": parameters or {}}
    scenario = {"step": min(every, 1), "duration": duration, "slaves": {"p": plant}, "inputs": inputs}
    scenario |= {"connect": {f"p.{name}": name for name in inputs}}
    scenario |= {"record": {"every": every, "signals": [f"p.{name}" for name in WATCHED]}}
    return cosim.run(scenario).frame.rename(columns=lambda name: name.removeprefix("p."))


def sized(name):
    return load(cosim.init(cycles.saved(cycles.datasheet(name))))


def held(loop, source, sink, speed, signals, changes=None):
    """Return the means over the last minutes of an hour at one point, under the field controller."""
    inputs = {"T_source": f"{source} degC", "T_sink": f"{sink} degC", "u_C": f"{speed} Hz", "fan": 1, "defrost": 0}
    day = {f"inputs.{name}": value for name, value in inputs.items()} | {"slaves.plant.parameters.humidity": 0}
    day |= {
        "step": 0.5,
        "phases": [{"name": "all", "duration": 3600}],
        "record.signals": [f"plant.{s}" for s in signals],
    }
    frame = cosim.run(loop, day | (changes or {})).frame
    return frame[frame.time > 3000].mean().rename(lambda name: name.removeprefix("plant."))


def imbalance(f):
    """Return the energy that is unaccounted for, over the heat that has been moved."""
    gained = trapezoid(f.absorbed + f.power - f.heat - f.vented, f.time)
    return abs(gained - (f.energy.iloc[-1] - f.energy.iloc[0])) / trapezoid(f.heat.abs(), f.time)


@pytest.mark.slow
def test_a_day_with_stops_defrosts_and_faults_keeps_its_mass_and_energy():
    faults = {
        "valve": {"at": "plant.u_E", "kind": "stuck", "value": 1, "from": "1 h", "for": "20 min"},
        "dirt": {"at": "plant.clogging", "kind": "set", "value": 0.9, "from": "4 h", "for": "30 min"},
        "coil": {"at": "plant.fouling", "kind": "set", "value": 0.7, "from": "6 h", "for": "1 h"},
        "leak": {"at": "plant.leak", "kind": "set", "value": 0.6, "from": "9 h"},
    }
    changes = {"faults": faults, "step": 0.5, "record": {"every": 1, "signals": [f"plant.{n}" for n in BALANCE]}}
    result = cosim.run(sized("split"), changes)
    f = result.frame.rename(columns=lambda name: name.removeprefix("plant."))
    assert f.time.iloc[-1] == 43200 and result.summary["counts"]["protection"]["defrosts"] == 12
    np.testing.assert_allclose(f.mass[f.time < 9 * 3600], 1.5, rtol=1e-6)
    np.testing.assert_allclose(f.mass[f.time > 9.2 * 3600], 0.6, rtol=1e-3)
    assert imbalance(f) < 2e-4
    assert f.heat.sum() == pytest.approx((f.absorbed + f.power).sum(), rel=5e-3)


SPELLS = st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 20, 50, 120]), st.booleans(), st.floats(250, 305))


@pytest.mark.slow
@settings(max_examples=12)
@example([(0, 120, True, 250), (0, 50, True, 305), (0, 50, False, 266)], 338, 0.9)  # nearly empty, and pumped dry
@example([(0, 0, False, 250), (0, 20, False, 250), (0, 20, True, 250)], 295, 0)  # a defrost after pumping down
@given(st.lists(SPELLS, min_size=3, max_size=3), st.floats(295, 338), st.sampled_from([0, 0, 0.5, 0.9]))
def test_no_treatment_breaks_the_balances(spells, sink, leak):
    spells = [(0.4, 50, False, 280), *spells]
    inputs = dict(zip(("u_E", "u_C", "defrost", "T_source"), zip(*spells, strict=True), strict=True))
    inputs = {
        name: {"steps": [*map(float, x)], "transition": 10 if name == "T_source" else None}
        for name, x in inputs.items()
    }
    f = open_loop(inputs | {"T_sink": sink}, 1600, {"leak": leak, "condenser.T_wall_start": sink}, every=0.25)
    np.testing.assert_allclose(f.mass, 0.9 * (1 - leak), rtol=1e-6)
    moved = trapezoid(f.absorbed.abs() + f.power, f.time)
    assert imbalance(f) * trapezoid(f.heat.abs(), f.time) < 0.01 * moved  # as well as four rows a second can tell


@pytest.mark.slow
def test_flooded_its_discharge_cools_and_starved_it_heats_up():
    starved, usual, flooded, drowned = (open_loop({"u_E": u}, 5400, every=5400).iloc[-1] for u in (0.12, 0.31, 0.6, 1))
    assert 3 < usual.superheat < 12 and usual.liquid < 1e-4
    assert starved.superheat > 30 and starved.T_discharge > usual.T_discharge + 25 and starved.heat < usual.heat / 2
    for wet in (flooded, drowned):
        assert wet.superheat == 0 and wet.liquid > 0.1 and wet.T_discharge < usual.T_discharge - 10
        assert wet.heat == pytest.approx(wet.absorbed + wet.power, rel=1e-3)
        assert cycles.props("T", "P", wet.p_evap, "Q", 1, "R290") < 280.15  # it boils below its air
        assert wet.T_discharge > cycles.props("T", "P", wet.p_cond, "Q", 1, "R290") - 1.5
    assert drowned.heat < flooded.heat < 1.15 * usual.heat


@pytest.mark.parametrize(("valve", "seconds"), [(0.5, 600), (0, 3600)])
def test_at_rest_the_pressures_meet_and_the_next_start_draws_the_liquid_that_has_migrated(valve, seconds):
    inputs = {"u_C": {"table": [[0, 50], [300, 50], [300, 0], [300 + seconds, 0], [300 + seconds, 50]]}}
    inputs["u_E"] = {"table": [[0, 0.31], [300, 0.31], [300, valve], [300 + seconds, valve], [300 + seconds, 0.31]]}
    f = open_loop(inputs, seconds + 1500)
    before, rested, again = f.iloc[299], f.iloc[299 + seconds], f.iloc[-1]
    assert before.p_cond > 2.5 * before.p_evap
    assert rested.p_cond == pytest.approx(rested.p_evap, rel=0.005)
    assert rested.p_evap == pytest.approx(cycles.props("P", "T", 280.15, "Q", 1, "R290"), rel=0.005)
    assert f.liquid[300 + seconds :].max() > 0.3 and again.heat == pytest.approx(before.heat, rel=0.03)


@pytest.mark.slow
def test_the_subcooling_follows_the_charge_and_a_leak_costs_capacity():
    loop, signals = sized("small_propane"), ["heat", "subcooling", "mass"]
    full, low, empty = (held(loop, 7, 35, 50, signals, {"slaves.plant.parameters.leak": x}) for x in (0, 0.15, 0.6))
    overfilled = held(loop, 7, 35, 50, signals, {"slaves.plant.parameters.charge": 1.2})
    assert overfilled.subcooling > full.subcooling + 1 > low.subcooling + 2 and empty.subcooling == 0
    assert low.heat == pytest.approx(full.heat, rel=0.03) and empty.heat < 0.85 * full.heat


def test_frost_comes_from_humid_air_and_goes_in_a_defrost():
    inputs = {"u_E": 0.26, "T_source": 274, "defrost": {"table": [[0, 0], [3600, 0], [3600, 1]]}}
    humid, dry, brine = (open_loop(inputs, 4200, more) for more in ({"humidity": 0.95}, {"humidity": 0.3}, {"air": 0}))
    assert dry["frost.resistance"].max() == brine["frost.resistance"].max() == 0
    assert humid["frost.resistance"][3599] > 0.2 and humid["frost.resistance"].iloc[-1] < 0.005
    assert humid.heat[3599] < dry.heat[3599] and humid.heat[3700] < -1000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small_propane", "split", "gliding", "freezer", "booster"])
def test_a_steady_state_is_the_one_that_coolprop_gives(name):
    """Only the sizes are taken over. Pressures, flow, power, heat and discharge are solved anew."""
    fluid, *_, points = cycles.UNITS[name]
    loop, (source, sink, speed) = sized(name), points[1]
    size = loop.data["slaves"]["plant"]["parameters"]
    c = {key.removeprefix("compressor."): value for key, value in size.items()}
    signals = ["heat", "power", "evaporator.T", "condenser.T", "compressor.T", "superheat", "subcooling"]
    ours = held(loop, source, sink, speed, [*signals, "evaporator.wet", "condenser.flooded"])
    source, sink, n = source + 273.15, sink + 273.15, speed / c["speed_nominal"]

    def cycle(low, high):
        p_low, p_high, rho, h, work, liquid = cycles.states(fluid, low, high, ours.superheat, ours.subcooling)
        ratio = p_high / p_low
        filled = 0.95 * (1 - c["clearance"] * (ratio**0.9 - 1)) / (1 + c["throttling"] * n**2)
        flow = rho * c["displacement"] * speed * (filled - c["slip"] / n * (1 - 1 / ratio))
        work *= (1 + c["mismatch"] * np.log(ratio / c["bestRatio"]) ** 2) / c["efficiency"]
        needed = min(ratio / c["bestRatio"], 1)
        work += c["overcompression"] * p_low / rho * (needed - 1 - np.log(needed)) / c["efficiency"]
        power = c["displacement"] * speed * (filled * rho * work + c["friction"] + c["drag"] * n**2)

        def excess(T):
            return power - c["G_shell"] * (T - source) - flow * (cycles.props("H", "P|gas", p_high, "T", T, fluid) - h)

        hot = brentq(excess, high, high + 150)
        means = [(T + cycles.props("T", "P", p, "Q", 0, fluid)) / 2 for T, p in ((low, p_low), (high, p_high))]
        return flow * (h - liquid), power, hot, flow * (h - liquid) + power - c["G_shell"] * (hot - source), means

    absorbed, power, hot, heat, (boils, condenses) = cycle(ours["evaporator.T"], ours["condenser.T"])
    assert ours.heat == pytest.approx(heat, rel=0.01)
    icy = np.clip((280.15 - source) / 7, 0, 1)
    assert ours.power == pytest.approx(power + size["auxiliary"] + icy * size["heater"], rel=0.015)
    assert ours["compressor.T"] == pytest.approx(hot, abs=2.5)
    # The two pressures are those at which the exchangers pass that heat. Superheating and subcooling pass the rest.
    G = size["evaporator.G"] / (1 + size["evaporator.mediumShare"] * size["rime"] * icy)
    assert 0.85 < G * ours["evaporator.wet"] * (source - boils) / absorbed < 1.02
    assert 0.85 < size["condenser.G"] * (1 - ours["condenser.flooded"] ** 2) * (condenses - sink) / heat < 1.02


@pytest.mark.slow
def test_the_fmu_agrees_with_openmodelicas_simulation(openmodelica):
    """A quarter of an hour holds a flood, a defrost, a stop and a start."""
    Path("Trial.mo").write_text("""model Trial
      Refrigeration.Rigs.HeatPump p(u_E=if time > 100 and time < 200 then 0.6 else 0.3, T_source=275, T_sink=308.15,
        u_C=if time > 600 and time < 750 then 0 else 60, defrost=time > 350 and time < 450, fan=1, noise=0);
    end Trial;""")
    calls = [f"loadFile({session.quoted(file)})" for file in (shipped.MODELICA / "package.mo", Path("Trial.mo"))]
    options = 'stopTime=900, numberOfIntervals=900, tolerance=1e-7, outputFormat="csv", cflags="-O0"'
    said = session.run([*calls, f'simulate(Trial, {options}, simflags="-noEventEmit")'], Path.cwd(), "simulating")
    assert Path("Trial_res.csv").exists(), said
    theirs = pd.read_csv("Trial_res.csv").drop_duplicates("time").rename(columns=lambda name: name.removeprefix("p."))

    def switched(start, end, usual, other):
        return {"table": [[0, usual], [start, usual], [start, other], [end, other], [end, usual]]}

    inputs = {
        "u_E": switched(100, 200, 0.3, 0.6),
        "u_C": switched(600, 750, 60, 0),
        "defrost": switched(350, 450, 0, 1),
    }
    ours = open_loop(inputs | {"T_source": 275}, 900, {"noise": 0})
    calm = ours.time % 50 != 0  # at a switch, the two tools show opposite sides of it
    for name in (name for name in WATCHED if name not in ("mass", "vented")):
        error = np.abs(ours[name] - np.interp(ours.time, theirs.time, theirs[name]))[calm].max()
        assert error < 0.005 * np.ptp(ours[name]), name


def test_it_says_so_when_it_leaves_the_fluids_table():
    with pytest.raises(cosim.RunError, match="has left the fluid's table"):
        open_loop({"T_sink": 380}, 300)


@pytest.mark.parametrize("file", sorted(shipped.MODELICA.rglob("*.mo")), ids=lambda file: file.stem)
def test_each_class_documents_its_assumptions(file):
    assert re.search(r'Documentation\(info="<html><p>.{20}', file.read_text("utf-8").replace("\n", " "))
