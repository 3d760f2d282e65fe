"""The discharge limiter on heat pumps that are sized from data sheets."""

import json

import pytest

import cosim
from cosim.scenario.loading import load
from tests.commands import ROOT

pytestmark = pytest.mark.slow

WET = {"kind": "longest_below", "signal": "plant.superheat", "limit": "1 K", "when": "plant.running"}
COLD = [
    ("R290", {"T_sink": "60 degC", "T_source": "-25 degC"}),
    ("R32", {"T_source": "-10 degC"}),
    ("R410A", {"T_sink": "60 degC", "T_source": "-7 degC"}),
]
STEADY = {"T_source": "-7 degC", "T_sink": "38 degC", "u_C": "70 Hz", "defrost": False}


@pytest.fixture(scope="module")
def loops(tmp_path_factory):
    folder, sheets = tmp_path_factory.mktemp("sized"), {"R290": ROOT / "examples" / "unit.yaml"}
    for fluid, speeds in (("R32", ["25 Hz", "110 Hz"]), ("R410A", ["50 Hz"])):
        rating = {"source": "7 degC", "sink": "35 degC", "speed": "50 Hz", "heat": "7 kW", "COP": 4.4}
        sheet = {"fluid": fluid, "source": "air", "compressor": {"speeds": speeds}, "ratings": [rating]}
        sheets[fluid] = folder / f"{fluid}.yaml"
        sheets[fluid].write_text(json.dumps({"datasheet": sheet}))
    return {fluid: load(cosim.init(sheet, folder / f"loop_{fluid}.yaml")) for fluid, sheet in sheets.items()}


def run(loop, hours, inputs, **parameters):
    signals = ["plant.superheat", "plant.T_discharge", "setpoint.dT_d", "protection.too_hot"]
    changes = {"step": 0.5, "duration": 3600 * hours, "inputs": inputs, "metrics.wet": WET}
    changes |= {"slaves.protection.parameters": parameters, "record": {"every": 5, "signals": signals}}
    return cosim.run(loop, changes)


def alarms(result):
    return {alarm["name"] for alarm in result.summary.get("alarms", ())}


@pytest.mark.parametrize(("fluid", "inputs"), COLD)
def test_a_discharge_that_is_too_hot_raises_an_alarm_and_floods_nothing(loops, fluid, inputs):
    result = run(loops[fluid], 1.7, inputs)
    rows = result.frame
    assert result.metrics.wet.max() <= 60 and alarms(result) == {"hot_discharge"}
    assert 3 <= rows["setpoint.dT_d"].min() < 5 and rows["protection.too_hot"][rows["plant.T_discharge"] > 388.3].all()
    assert result.summary["counts"]["protection"]["sensor_faults"] == 0


def test_it_gives_up_only_the_superheat_that_the_limit_needs(loops):
    free = run(loops["R32"], 1, STEADY, most_discharge=460).frame["plant.T_discharge"]
    near, held = (run(loops["R32"], 1, STEADY, most_discharge=free.max() + room) for room in (1.2, -1))
    assert (near.frame["setpoint.dT_d"] == 6).all() and not alarms(near)
    last = held.frame.tail(200)
    assert last["plant.superheat"].between(3.5, 5.5).all() and not last["protection.too_hot"].any()
    assert last["plant.T_discharge"].mean() == pytest.approx(free.max() - 2, abs=0.3)


def test_liquid_holds_a_limit_that_the_superheat_cannot(loops):
    dry, wet = (run(loops["R32"], 0.6, STEADY | {"T_sink": "49 degC"}, liquid_cooling=share) for share in (0, 0.4))
    assert dry.frame["plant.T_discharge"].iloc[-1] > 395 and wet.frame["plant.T_discharge"].tail(150).max() < 388.15
