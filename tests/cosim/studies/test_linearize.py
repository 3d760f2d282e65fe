"""`linearize` against closed forms, against `response`, and on FMUs that offer no derivatives."""

import json
import math
from contextlib import nullcontext
from pathlib import Path

import control
import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import cosim
import rgpm
from tests import mixed_fmu
from tests.commands import cosim as command
from tests.commands import for_all_workers
from tests.linear import DRAWN, drawn_plant, plant
from tests.tiny_fmu import STATE, tiny

MODELS = {
    "Heater": """
      parameter Real loss = 2;
      parameter Real doubled = 2*loss;
      input Real valve(unit="1", start=0.5, min=0, max=1);
      input Real T_in(unit="degC", start=10);
      input Real factor(start=1);
      output Real T(unit="K", start=300, fixed=true);
      output Real flow_out;
      output Boolean hot(start=false, fixed=true);
      Real level(start=1, fixed=true), energy(start=0, fixed=true), a(start=1), b(start=1);
    equation
      a^3 + b = 2*level;
      b^3 + b = 2*a*valve + 1;
      flow_out = factor*sqrt(level);
      der(level) = 2*valve - flow_out;
      10*der(T) = 100*a + (if hot then 2*doubled else doubled)*(T_in + 273.15 - T) + sqrt(max(-level, 0));
      der(energy) = a;
      when T > 310 then hot = true; elsewhen T < 290 then hot = false; end when;""",
    "Drawn": DRAWN,
}


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    def export(name, fmi=2):
        file = for_all_workers(tmp_path_factory) / f"linear{fmi}" / f"{name}.mo"
        if not file.with_suffix(".fmu").exists():
            file.parent.mkdir(exist_ok=True)
            Path(file.name).write_text(f"model {name} {MODELS[name]} end {name};")
            cosim.export_fmu(file.name, file.parent, fmi=fmi, all_platforms=False, frontend="rumoca")
        return str(file.with_suffix(".fmu"))

    return export


def alone(slave, inputs=(), **more):
    wiring = {"inputs": dict(inputs), "connect": {f"p.{name}": name for name in dict(inputs)}}
    return {"step": 0.125, "duration": 100, "slaves": {"p": slave}} | wiring | more


def heater(level, valve, loss):
    """Return a, and A and B of the level and the temperature by the valve and T_in."""
    a = brentq(lambda a: (2 * level - a**3) ** 3 + 2 * level - a**3 - 2 * a * valve - 1, -3, 3, xtol=1e-15)
    by_level, by_valve = np.linalg.solve(
        [[3 * a * a, 1], [-2 * valve, 3 * (2 * level - a**3) ** 2 + 1]], np.diag([2, 2 * a])
    )[0]
    return a, [[-0.5 / math.sqrt(level), 0], [10 * by_level, -loss / 10]], [[2, 0], [10 * by_valve, loss / 10]]


def assert_is_the_heater(model, loss):
    places = [model.states.index(name) for name in ("p.level", "p.T")]
    _, A, B = heater(model.point["p.level"], model.point["p.valve"], loss)
    np.testing.assert_allclose(model.A[np.ix_(places, places)], A, 1e-10)
    np.testing.assert_allclose(model.B[places], B, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("fmi", [2, 3])
def test_our_fmus_give_exact_derivatives_through_a_loop_and_by_parameters(exported, fmi):
    path = exported("Heater", fmi)
    assert validate_fmu(path) == []
    about = fmpy.read_model_description(path)
    vr = {variable.name: variable.valueReference for variable in about.modelVariables}
    for interface in ("ModelExchange", "CoSimulation"):
        fmu = fmpy.instantiate_fmu(fmpy.extract(path, Path(interface).resolve()), about, interface)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        found = fmu.getDirectionalDerivative([vr["der(T)"]], [vr["level"], vr["valve"], vr["loss"]], [2, 3, 5])
        _, A, B = heater(1, 0.5, 4)
        assert found == pytest.approx([2 * A[1][0] + 3 * B[1][0] + 5 * 0.2 * (283.15 - 300)], rel=1e-11)
        with pytest.raises(Exception, match="DirectionalDerivative"):
            fmu.getDirectionalDerivative([vr["der(T)"]], [vr["a"]], [1])


@pytest.mark.slow
@pytest.mark.parametrize("fmi", [2, 3])
def test_the_point_is_the_runs_row_with_its_hysteresis_and_its_parameters(exported, fmi):
    phases = [{"duration": 50, "inputs": {"T_in": 30}}, {"duration": 50, "parameters": {"p.loss": 3}}]
    scenario = alone(
        {"fmu": exported("Heater", fmi)}, {"T_in": 10, "valve": {"ramp": {"from": 0.5, "to": 0.6}}}, phases=phases
    )
    rows = cosim.run(scenario).frame.set_index("time")
    assert 290 < rows["p.T"][80] < 310 and 290 < rows["p.T"][0.125] < 310
    for time, loss in ((0.125, 4), (50, 12), (80, 12)):
        model = cosim.linearize(scenario, ["p.valve", "p.T_in"], ["p.T"], time=time)
        assert [model.point[name] for name in ("p.T", "p.valve")] == [*rows.loc[time, ["p.T", "p.valve"]]]
        assert_is_the_heater(model, loss)
        assert model.held == ["p.factor"] and not model.notes


@pytest.mark.slow
def test_hold_finds_the_inputs_in_their_own_units(exported):
    scenario = alone({"fmu": exported("Heater")})
    model = cosim.linearize(scenario, ["p.valve", "p.T_in"], ["p.T", "p.a"], hold={"p.T": "45 degC", "p.flow_out": 1.5})
    a, *_ = heater(2.25, 0.75, 8)
    assert model.point["p.valve"] == pytest.approx(0.75, 1e-9) and model.point["p.T"] == pytest.approx(318.15, 1e-12)
    assert model.point["p.T_in"] == pytest.approx(45 - 100 * a / 8, 1e-9) and model.units["p.T_in"] == "degC"
    assert_is_the_heater(model, 8)
    assert model.gain[0, 1] == pytest.approx(1) and "Nothing depends on p.energy" in str(model)
    assert model.D[1, 0] == pytest.approx(heater(2.25, 0.75, 8)[2][1][0] / 10, 1e-8)


@pytest.mark.slow
def test_a_parameter_and_a_scenarios_input_can_be_inputs(exported):
    scenario = alone({"fmu": exported("Heater")}, {"valve": "50 %"})
    model = cosim.linearize(scenario, ["valve", "p.loss"], ["p.T", "p.flow_out"], steady=True)
    assert model.gain[1, 0] == pytest.approx(0.02, 1e-8) and model.closed == {"p.valve": "valve"}
    assert model.gain[0, 1] == pytest.approx(-50 * heater(1, 0.5, 4)[0] / 4, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("reads", ["p.level", "valve"])
def test_a_learned_function_is_part_of_the_model(exported, reads):
    learned = rgpm.RGPm(ranges=[(0, 4)], points=[6], length_scale=2, sigma_k=1, sigma_y=0.01, prior_mean=1)
    for x in np.linspace(0, 4, 9):
        learned.update([x], 0.7 + 0.1 * x * x)
    learned.save("map.json")
    scenario = alone({"fmu": exported("Heater")}, {"valve": 0.5})
    scenario["slaves"]["map"] = {
        "type": "rgpm_map",
        "parameters": {"inputs": {"x": "1"}, "map": "map.json"},
    }
    scenario["connect"] |= {"map.x": reads, "p.factor": "map.value"}

    def steady_level(valve):
        return brentq(
            lambda h: learned.predict([[h if "." in reads else valve]])[0] * h**0.5 - 2 * valve, 0, 4, xtol=1e-14
        )

    model = cosim.linearize(scenario, ["p.valve"], ["p.level"], steady=True)
    assert model.point["p.level"] == pytest.approx(steady_level(0.5), 1e-9) and "p.factor <- map.value" in str(model)
    assert model.gain[0, 0] == pytest.approx((steady_level(0.50001) - steady_level(0.49999)) / 2e-5, 1e-6)
    opened = cosim.linearize(scenario, ["p.valve", "p.factor"], ["p.level"], steady=True)
    assert not opened.closed and opened.gain[0, 0] == pytest.approx(4 * opened.point["p.level"], 1e-8)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.booleans())
def test_drawn_plants_agree_with_their_closed_forms(exported, seed, holds):
    scenario, exact_at = drawn_plant(exported("Drawn"), seed)
    hold = {"p.x[1]": 0.1, "p.u2": 0.2} if holds else {}
    model = cosim.linearize(scenario, ["p.u1", "p.u2"], ["p.y"], steady=True, hold=hold)
    rates, slopes = exact_at(model)
    assert np.abs(rates).max() < 1e-9 and {name: model.point[name] for name in hold} == pytest.approx(hold, 1e-9)
    np.testing.assert_allclose(np.block([[model.A, model.B], [model.C, model.D]]), slopes, 1e-12)
    np.testing.assert_allclose(model.gain, control.dcgain(model.to_control()), 1e-6)


@pytest.mark.slow
def test_what_the_plant_conserves_is_kept(exported):
    A, B = [[-1, 2, 0], [1, -2.5, 300], [0, 0.5, -300]], [[-1, 1], [0, 0], [1, 0]]
    scenario = plant(exported("Drawn"), A=A, B=B, C=[0, 1, 0], u1=0.1)
    for hold in (None, {"p.y": 1.5}):
        model = cosim.linearize(scenario, ["p.u1"], ["p.y"], steady=True, hold=hold)
        assert sum(model.point[name] for name in model.states) == pytest.approx(6, 1e-7) and model.poles[0] == 0
    gain = cosim.linearize(scenario, ["p.u1", "p.u2"], ["p.y"], steady=True).gain
    assert gain[0] == pytest.approx([np.linalg.solve([*A[:2], [1, 1, 1]], [1, 0, 0])[1], math.inf], 1e-6)


def tiny_model(u=0.0, **options):
    macros = {"Y": "m->x"} | {name: options.pop(name) for name in [*options] if name.isupper() or name == "can"}
    slave = tiny("Tiny", **macros) | {"parameters": {"x": options.pop("x", 0)}}
    return cosim.linearize(alone(slave, {"u": u}, duration=2), ["p.u"], ["p.y"], **options)


@pytest.mark.parametrize("size", [1e-7, 1e7])
def test_differences_suit_any_scale(size):
    model = tiny_model(size, x=2 * size, time=0, DX="m->u * sqrt(m->u / m->x)", Y="log(m->x) + (float)(m->u / m->x)")
    assert [model.A[0, 0], model.B[0, 0]] == pytest.approx([-(0.5**2.5), 1.5 * 0.5**0.5], 1e-7)
    assert model.D[0, 0] == pytest.approx(0.5 / size, 1e-2)


def test_differences_see_through_a_solver_that_ignores_small_changes():
    model = tiny_model(1, time=0, DX="m->u", Y="m->u + (fabs(m->u - m->count) > 1e-6 ? m->count = m->u : m->count)")
    assert model.D[0, 0] == pytest.approx(2, 1e-9)


def test_outputs_are_read_before_an_fmu_takes_them_for_fresh():
    """As OpenModelica's FMUs do, once they have given the rates."""
    lazy = {"DX": "(m->dx = 1, m->u)", "Y": "m->dx ? m->y : 3 * m->x"}
    assert tiny_model(1, **lazy).C[0, 0] == pytest.approx(3)


def test_another_tools_fmu_is_taken_where_its_co_simulation_is():
    model = tiny_model(1, DX="m->u - m->x * m->x")
    x = cosim.run(alone({"fmu": "Tiny.fmu"}, {"u": 1}, duration=2)).frame["p.y"].iloc[-1]
    assert abs(x - math.tanh(2)) > 1e-3 and model.point["p.x"] == x and model.A[0, 0] == pytest.approx(-2 * x, 1e-9)


def test_an_unstable_steady_state_is_found_and_named():
    model = tiny_model(2, steady=True, DX="m->x - m->u")
    assert model.point["p.x"] == pytest.approx(2) and "unstable" in str(model)


def test_of_several_steady_states_it_is_the_one_that_the_plant_goes_to():
    assert tiny_model(x=0.3, steady=True, DX="m->x - pow(m->x, 3) + m->u").point["p.x"] == pytest.approx(1)


def test_an_integrator_that_falls_has_a_gain_of_minus_infinity():
    assert tiny_model(1, DX="1 - m->u").gain[0, 0] == -math.inf


def test_a_map_outside_its_range_is_named():
    scenario = alone(tiny("Lag", STATE, Y="m->x", DX="m->k * m->u - m->x", needs=""), {"u": 3})
    scenario["slaves"]["map"] = {
        "type": "rgpm_map",
        "parameters": {"inputs": {"x": "1"}, "ranges": [[0, 2]], "prior_mean": 1},
    }
    scenario["connect"] |= {"map.x": "p.y", "p.k": "map.value"}
    assert "map.x = 3 is outside the map's range" in str(cosim.linearize(scenario, ["p.u"], ["p.y"], steady=True))


def test_an_integrator_is_held_by_its_input():
    model = tiny_model(3, hold={"p.y": 5}, DX="m->u - 1")
    assert [model.point["p.u"], model.point["p.y"], model.gain[0, 0]] == pytest.approx([1, 5, math.inf])


def test_an_input_that_has_no_effect_at_the_point_is_named():
    model = tiny_model(0.3, DX="floor(m->u) - m->x")
    assert model.B[0, 0] == 0 and "p.u, p.y" in model.notes[0]


SWITCH = {"Z": "m->x - 1", "EVENT": "m->count = m->x > 1"}


def test_a_steady_state_may_lie_behind_an_event_or_next_to_a_kink():
    model = tiny_model(1, steady=True, DX="m->count ? m->u + 6 - 3 * m->x : m->u", **SWITCH)
    assert [model.point["p.x"], model.A[0, 0]] == pytest.approx([7 / 3, -3], 1e-9)
    assert tiny_model(x=1.00001, time=0, DX="m->u - fmax(m->x, 1)").A[0, 0] == pytest.approx(-1, 1e-7)
    assert tiny_model(x=0.99999, time=0, DX="m->u - fmax(m->x, 1)").A[0, 0] == 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"u": 1, "steady": True, "DX": "m->u"}, r"p\.x keeps changing"),
        ({"steady": True, "DX": "sin(m->time) - m->x"}, "changes with time itself"),
        ({"hold": {"p.y": 2}, "DX": "tanh(m->u) - m->x"}, "no steady state"),
        ({"hold": {"p.y": 0}, "DX": "-m->x"}, "do not act"),
        ({"steady": True, "DX": "m->count ? -1 : 1"} | SWITCH, "keeps switching"),
        ({"x": 1, "steady": True, "DX": "m->u - m->x - fabs(m->x) / 2"}, r"kink.* -0\.5 below p\.x = .* -1\.5 above"),
        ({"x": 1, "time": 0, "can": STATE, "DX": "m->u + m->count * (m->x - 1)"} | SWITCH, "kink"),
        ({"x": 1, "time": 0, "DX": "m->u + m->count"} | SWITCH, "infinite above"),
        ({"time": 0, "DX": "m->u - sqrt(m->x)"}, "infinite above"),
    ],
)
def test_where_there_is_no_linear_model_the_cause_is_named(options, said):
    with pytest.raises(cosim.RunError, match=said):
        tiny_model(**options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "outputs", "options", "said"),
    [
        (["p.valv"], ["p.T"], {}, "Did you mean 'valve'"),
        (["p.level"], ["p.T"], {}, "neither an input nor a tunable parameter"),
        (["p.valve"], ["p.hot"], {}, "only in steps"),
        (["p.valve", "p.valve"], ["p.T"], {}, "twice"),
        (["p.valve", "p.T_in"], ["p.T"], {"hold": {"p.T": 300}}, "which is 2, but it has 1"),
        (["p.valve"], ["p.T"], {"hold": {"p.T": 45}}, "Write `45 degC`"),
        (["p.valve"], ["p.T"], {"hold": {"p.T": "3 bar"}}, "cannot be converted"),
        (["p.valve"], ["p.T"], {"hold": {"p.flow_out": 3}}, r"p\.valve would have to go beyond its limit of 1"),
        (["p.valve"], ["p.T"], {"time": "1 h"}, "outside the run"),
        (["p.valve"], ["p.T"], {"time": 0.1}, r"nearest is 0\.125 s"),
    ],
)
def test_what_cannot_be_done_is_refused(exported, inputs, outputs, options, said):
    with pytest.raises((cosim.InputError, cosim.RunError), match=said):
        cosim.linearize(alone({"fmu": exported("Heater")}), inputs, outputs, **options)


def test_an_element_of_an_fmi_3_array_is_a_port():
    model = cosim.linearize(
        mixed_fmu.scenario(3), ["plant.vector[2]"], ["plant.doubled[1]", "plant.doubled[2]"], time=0
    )
    np.testing.assert_allclose(model.D, [[0], [2]])


def test_co_simulation_alone_is_pointed_to_response():
    with pytest.raises(cosim.InputError, match=r"Co-Simulation alone.*cosim response"):
        cosim.linearize("FieldRig", ["FieldRig.u_E"], ["FieldRig.dh_SH"])


@pytest.mark.slow
def test_it_agrees_with_response_on_a_nonlinear_plant_in_a_closed_loop(exported):
    scenario = alone({"fmu": exported("Heater")}, step=0.01, duration=60, inputs={"wanted": 1.3})
    scenario["slaves"] |= {
        "error": {"type": "sum", "parameters": {"weights": [1, -1]}},
        "k": {"type": "gain", "parameters": {"k": 0.5, "offset": 0.5}},
    }
    scenario["connect"] = {"error.u1": "wanted", "error.u2": "p.level", "k.u": "error.y", "p.valve": "k.y"}
    hertz = np.array([0.03, 0.1])
    for port, opened in (("p.valve", ["p.valve"]), ("wanted", [])):
        model = cosim.linearize(scenario, [port], ["p.T"])
        measured = cosim.response(scenario, input=port, output="p.T", frequencies=hertz, amplitude=0.002).frame
        expected = model.to_control()(2j * np.pi * hertz)
        np.testing.assert_allclose(measured.gain * np.exp(1j * np.radians(measured.phase)), expected, 0.01)
        assert model.opened == opened


@pytest.mark.slow
def test_the_command_prints_the_model_and_writes_it():
    words = ["quickstart", "--input", "plant.u_E", "--output", "plant.dh_SH", "--hold", "plant.dh_SH=10 kJ/kg"]
    said = command("linearize", *words, "--out", "linear").stdout
    written = json.loads(Path("linear/linear.json").read_text())
    assert "Loops are opened at: plant.u_E" in said and "Poles" in said and "steady gain" in said
    assert written["version"] == 1 and np.shape(written["A"]) == (2, 2)
    assert written["point"]["plant.dh_SH"] == pytest.approx(1e4)


@pytest.mark.parametrize(
    ("block", "gain", "opened"), [({"type": "gain"}, -1 / 3, []), ({"type": "delay"}, -0.5, ["p.u"])]
)
def test_a_loop_stays_closed_through_a_fault_and_a_block_unless_that_has_a_state(block, gain, opened):
    scenario = alone(tiny("Tiny", DX="-m->u - 2 * m->x - m->k", Y="m->x"), connect={"p.u": "back.y", "back.u": "p.y"})
    scenario["slaves"]["back"] = block
    scenario["faults"] = {"bias": {"at": "p.y", "kind": "offset", "value": 2, "from": 50}}
    model = cosim.linearize(scenario, ["p.k"], ["p.y"], steady=True, time=100)
    assert [model.point["p.y"], model.gain[0, 0]] == pytest.approx([-1, gain]) and model.opened == opened
    with pytest.raises(cosim.InputError, match="only through slaves with a state") if opened else nullcontext():
        assert cosim.linearize(scenario, ["p.k"], ["back.y"]).gain[0, 0] == pytest.approx(gain)
