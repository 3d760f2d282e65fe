"""`init` and `calibrate` on whole machines."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim import shipped
from cosim.refrigeration import family
from cosim.refrigeration.commissioning.first_scenario import scenario_text
from cosim.scenario.loading import load
from cosim.scenario.reader import parse
from tests.benchmarks.machines import SETTLED, STROKES, WET, score
from tests.commands import cosim as command
from tests.commissioned import field_rig
from tests.cosim.refrigeration.commissioning.test_roles import rig


def connections(inputs, outputs):
    found = rig(inputs, outputs)
    scenario, _ = parse(scenario_text(found, "self_tuning"), "")
    return {ours: port.name for ours, port in found.mapping.items()}, scenario["connect"]


def test_a_switched_machine_with_a_solenoid_and_two_thermometers():
    names, connect = connections(
        "Magnetventil switch, Verdichter_Freigabe switch, Geblaese % 80 100, Abtauung switch, Kond_Luefter % 50",
        "T_Verdampfer_Eintritt degC, T_Verdampfer_Austritt degC, Abtauzeit s",
    )
    assert list(names) == ["u_E", "on", "T_out", "T_evap", "fan", "defrost"] and names["fan"] == "Geblaese"
    assert [connect[f"plant.{port}"] for port in ("u_E", "on", "fan", "defrost")] == [
        "pulse.open",
        "u_C",
        "fan",
        "defrost",
    ]


def test_what_the_machine_only_reports_is_followed():
    _, connect = connections("eev % 40 100", "comp_speed rpm, defrost_active switch, t_suc degC, p_suc bar")
    assert (connect["speed.reported"], connect["protection.defrost"]) == ("plant.speed", "plant.defrost")
    assert [target for target in connect if target.startswith("plant.")] == ["plant.u_E"]


def test_a_draw_alone_is_a_machine():
    assert cosim.init(draw=3).path.read_text() == cosim.init("Machine", "named.yaml", draw=3).path.read_text()


@pytest.mark.slow
def test_the_retired_rig_is_not_offered():
    assert "Leave out --plant" in command("init", "--plant", "FieldRig", "--draw", "3", expect=2).stderr
    listed = command("list").stdout
    assert "Machine" in listed and "FieldRig" not in listed + command("init", "--help").stdout


def test_a_stored_scenario_still_draws_the_retired_rig():
    field_rig("rig.yaml", 3)
    slaves = load("rig.yaml", {"draws": {"slaves.plant": {"family": "FieldRig"}}}, draw=4).data["slaves"]
    assert slaves["plant"]["parameters"] == family.draw_rig(4).parameters != family.draw_rig(3).parameters


@pytest.mark.parametrize("controller", ["self_tuning", "map_pid", "partial_iol"])
def test_a_file_name_stays_text_in_the_scenario(controller):
    name = "{{ rig }} #1, 'a' & [b].fmu"
    Path(name).write_bytes(shipped.fmus()["PropaneRig"].read_bytes())
    assert Path(load(cosim.init(name, "rig.yaml", controller=controller)).data["slaves"]["plant"]["fmu"]).name == name


def first_with(*wanted):
    def fits(drawn):
        return all(drawn.parameters.get(name) or name in drawn.lacks for name in wanted)

    return next(seed for seed in range(100) if fits(family.draw_machine(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["switched", "pulsed", "p_suction"])
def test_each_kind_of_machine_runs_as_init_wrote_it_and_calibration_gives_a_head_start(kind):
    plain = cosim.init("Machine", "machine.yaml", draw=first_with(kind))
    before, after = (score(path, {"duration": 14400})[0] for path in (plain, cosim.calibrate(plain, plots=False)))
    assert (
        after[SETTLED] < before[SETTLED]
        and max(before[WET], after[WET]) < 1
        and max(before[STROKES], after[STROKES]) < 9
    )


@pytest.mark.slow
def test_a_narrowed_range_holds_in_the_experiment_and_in_the_phases():
    path = field_rig("rig.yaml", 3)
    path.write_text(path.read_text().replace("slowest: 27.5", "slowest: 42").replace("fastest: 70", "fastest: 55"))
    calibrated = cosim.calibrate(path, plots=False)
    logged = np.loadtxt("rig_calibrated.csv", delimiter=",", skiprows=1, usecols=2)
    for speeds in (logged, cosim.run(calibrated).frame.u_C):
        assert (speeds.min(), speeds.max()) == (42, 55)
    assert set(load(calibrated).data["variants"]) == {"ours", "without_learning", "without_map", "pi"}
    errors = {name: cosim.run(calibrated, variant=name).summary["phases"]["test"]["error"] for name in ("ours", "pi")}
    assert errors["ours"] < errors["pi"]


@pytest.mark.slow
def test_a_valve_that_is_not_connected_or_sticks_is_refused_by_cause():
    field_rig("rig.yaml", 3)
    Path("loose.yaml").write_text("extends: rig.yaml\nconnect: {plant.u_E: null}\n")
    with pytest.raises(cosim.InputError, match="Connect it to the valve"):
        cosim.calibrate("loose.yaml", plots=False)
    Path("stuck.yaml").write_text(
        "extends: rig.yaml\n"
        "slaves: {stuck: {type: limit, parameters: {low: 0.2, high: 0.2}}}\n"
        "connect: {stuck.u: protection.u_E, plant.u_E: stuck.y}\n"
    )
    with pytest.raises(cosim.RunError, match="no clear answer to the valve"):
        cosim.calibrate("stuck.yaml", plots=False)
    assert Path("stuck_calibrated.csv").exists() and not Path("stuck_calibrated.yaml").exists()


@pytest.mark.parametrize("frozen", [True, False])
def test_only_a_frozen_controller_keeps_its_gain_and_its_map(frozen):
    changes = {"phases": None, "duration": 1800, "slaves.controller.parameters.frozen": frozen}
    signals = ["controller.k_p", "controller.T_i", "learner.samples"]
    rows = cosim.run(field_rig("rig.yaml", 3), changes | {"record": {"every": 10, "signals": signals}}).frame
    assert [rows[name].loc[1:].nunique() == 1 for name in signals] == [frozen] * 3


@pytest.mark.slow
def test_a_frozen_controller_can_be_calibrated_again():
    field_rig("rig.yaml", 3)
    Path("fixed.yaml").write_text("extends: rig.yaml\nslaves: {controller: {parameters: {frozen: yes}}}\n")
    settings = load(cosim.calibrate("fixed.yaml", plots=False)).data["slaves"]["controller"]["parameters"]
    assert settings["episodes"] > 0 and settings["frozen"] in (True, "yes")
