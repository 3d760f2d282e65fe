"""What a maker relies on: single precision, a fixed interface, the stored block, the stepper and the discharge."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.deploy.c_source import CSource
from cosim.deploy.selection import Selection, plan_to_deploy
from cosim.deploy.stored import StoredBlock
from cosim.refrigeration import APPLICATION
from cosim.refrigeration.native import LIBRARY
from cosim.registry import TOOLKIT
from cosim.scenario.loading import load
from cosim.slaves.factory import class_of
from rgpm.support.native.compiler import build, run_compiler
from tests.commands import cosim as command
from tests.tiny_fmu import tiny

STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
SHORT = {"duration": 20}
STEPPER = {"type": "stepper", "parameters": {"steps": 480, "wanted": 0}}


def unit(folder, changes=SHORT, serial=0, **options):
    """Deploy, and return the C as a library with a controller that has been initialised."""
    cosim.deploy_controller("working_day", folder, changes, all_platforms=False, **options)
    extra = f"""#include "c/controller.c"
    static Controller c;
    void *start(void) {{ controller_init(&c); c.serial = {serial}; return &c; }}
    int size(void) {{ return sizeof(ControllerLearned); }}
    double rate(double add) {{ return c.s6_controller.response.rate += add; }}"""
    Path(folder, "unit.c").write_text(extra)
    build(Path(folder), ["unit.c"], path := Path(folder, "unit.so").resolve())
    library = ctypes.CDLL(path)
    library.start.restype, library.rate.restype, library.rate.argtypes = (
        ctypes.c_void_p,
        ctypes.c_double,
        [ctypes.c_double],
    )
    library.c = ctypes.c_void_p(library.start())
    return library


@pytest.mark.slow
@pytest.mark.parametrize("name", ["working_day", "learn_and_apply"])
def test_single_precision_is_proven_strict_and_free_of_doubles(name):
    told = command("deploy", name, "--precision=single", "--out=out", "--platforms=native", "--set=duration=900").stdout
    assert "has controlled the plant" in told
    for compiler in filter(shutil.which, ("gcc", "clang")):
        subprocess.run([compiler, *STRICT, "-c", "out/c/controller.c", "-o", "host.o"], check=True)
    run_compiler(
        Path(),
        [*STRICT, "-mcpu=cortex_m4+vfp4d16sp", "-c", "out/c/controller.c", "-o", "m4.o"],
        "thumb-linux-musleabihf",
    )
    assert (
        not re.search(rb"__aeabi_(d\w+|\w+2d|f2u?lz)", Path("m4.o").read_bytes())
        and b"expf" in Path("m4.o").read_bytes()
    )


@pytest.mark.slow
def test_the_proof_of_single_precision_can_fail(monkeypatch):
    files = CSource.files
    monkeypatch.setattr(
        CSource, "files", lambda self: {n: t.replace("REAL(273.15)", "REAL(272.15)") for n, t in files(self).items()}
    )
    with pytest.raises(cosim.RunError, match="does not bear single precision"):
        cosim.deploy_controller("working_day", "out", {"duration": 900}, all_platforms=False, precision="single")


def test_a_slow_lag_arrives_in_single_precision():
    text = LIBRARY.headers["kernel.h"].replace("#pragma once", "#define KERNEL_SINGLE")
    loop = "float x = 13; for (long k = 0; k < 200000; k++) x = lagged(x, 13.002f, 600, 0.1f); return x != 13.002f;"
    Path("lag.c").write_text(f"{text} int main(void) {{ {loop} }}")
    run_compiler(Path(), ["lag.c", "-o", "lag", "-lm"])
    assert subprocess.run(["./lag"], check=False).returncode == 0


@pytest.mark.slow
def test_the_header_does_not_follow_what_is_recorded_or_plotted(unproven):
    other = {"record.signals": ["controller.doubt", "learner.load", "controller.applied", "protection.u_E"]}
    other |= {"plot": [["controller.T_d"], ["protection.wanted"]], "metrics": None}
    for folder, changes in (("a", SHORT), ("b", SHORT | other)):
        cosim.deploy_controller("working_day", folder, changes, all_platforms=False)
    assert Path("a/c/controller.h").read_text() == Path("b/c/controller.h").read_text()
    rows = cosim.run("b/scenario.yaml").frame
    assert rows["controller.doubt"].iloc[-1] == pytest.approx(0.5, abs=0.01)
    assert rows["controller.applied"].iloc[-2] == pytest.approx(rows["controller.protection.u_E"].iloc[-2], rel=0.01)


@pytest.mark.slow
def test_no_kernel_that_can_be_deployed_computes_in_double():
    kinds = [kind for application in (TOOLKIT, APPLICATION) for kind in application.slaves.values()]
    layouts = [layout.name for kind in kinds if (layout := getattr(class_of(kind), "layout", None))]
    for name in layouts:
        for header, text in LIBRARY.headers_for(f"{name}_output").items():
            Path(header).write_text(text)
    Path("all.c").write_text("".join(f'#include "{header}"\n' for header in Path().glob("*.h")))
    assert len(layouts) > 20
    options = [*STRICT, "-Wfloat-conversion", "-DKERNEL_SINGLE", "-DKERNEL_LIBRARY"]
    run_compiler(Path(), [*options, "-c", "all.c", "-o", "all.o"])
    assert Path("all.o").stat().st_size


@pytest.mark.parametrize(
    ("changes", "mark"),
    [({}, 13067236), ({"slaves.learner.parameters.fluid": "r-32", "slaves.stepper": STEPPER}, 14524528)],
)
def test_the_mark_of_a_configuration_stays_as_units_have_stored_it(changes, mark):
    selection = Selection(plan_to_deploy(load("working_day", changes)))
    assert StoredBlock(selection, "double", "").marks["configuration"] == mark


@pytest.mark.slow
def test_a_block_is_taken_only_by_its_own_machine_configuration_and_unit(unproven):
    own = unit("own", serial=70000)
    own.controller_store(own.c, block := ctypes.create_string_buffer(own.size()))
    others = {
        "retuned": (1, SHORT | {"slaves.controller.parameters.margin": 2}, 70000),
        "machine": (0, SHORT | {"slaves.plant.parameters.capacity": 2500}, 70000),
        "fluid": (0, SHORT | {"slaves.learner.parameters.fluid": "R32"}, 70000),
        "unit": (0, SHORT, 70001),
    }
    for name, (taken, changes, serial) in others.items():
        other = unit(name, changes, serial)
        assert other.controller_restore(other.c, block) == taken, name
    Path("own.bin").write_bytes(block.raw)
    with pytest.raises(cosim.InputError, match="another machine"):
        cosim.learned("working_day", "own.bin", machine="HP9")


@pytest.mark.slow
@pytest.mark.parametrize("width", ["single", "double"])
def test_a_write_that_is_cut_off_loses_only_itself_and_a_block_goes_to_yaml_and_back(width, unproven):
    c, rng = unit("out", precision=width), np.random.default_rng(1)
    size = c.size()
    slots, block = [ctypes.create_string_buffer(size) for _ in range(2)], ctypes.create_string_buffer(size)
    safe = first = c.rate(0)
    for _ in range(60):
        rate, cut = c.rate(0.25), rng.choice([size, rng.integers(size - 30)])
        slot = c.controller_save(c.c, *slots, block)
        slots[slot].raw = block.raw[:cut].ljust(size, b"\xff")
        safe = rate if cut == size else safe
        if rng.random() < 0.5:
            c.start()
            assert c.controller_load(c.c, *slots) == (safe != first) and c.rate(0) == safe
    Path("flash.bin").write_bytes(b"\xff" * 64 + slots[0].raw + slots[1].raw)
    assert (
        "delay" not in command("learned", "working_day", "flash.bin", "--out", "read").stdout
    )  # it has no episode yet
    assert load("read/learned.yaml").data["slaves"]["controller"]["parameters"]["rate"] == safe > first + 5
    command("learned", "working_day", "read/learned.yaml", "--precision", width, "--out", "again.bin")
    c.start()
    again = Path("again.bin").read_bytes()
    assert len(again) == size and c.controller_restore(c.c, again) and c.rate(0) == safe
    Path("torn.bin").write_bytes(again[:500])
    with pytest.raises(cosim.InputError, match="damaged or cut off"):
        cosim.learned("working_day", "torn.bin")


def driven(wanted, stands=None, motor=(), **stepper):
    """Each opening is held for 20 s, after the homing at power-up."""
    slaves = {"s": {"type": "stepper", "parameters": {"steps": 480} | stepper}}
    slaves["m"] = {"type": "motor", "parameters": {"steps": 480, **dict(motor)}}
    inputs = {name: {"steps": [0, *x], "hold": 20} for name, x in (("u", wanted), ("off", stands or [0] * len(wanted)))}
    scenario = {"step": 0.1, "duration": 20 + 20 * len(wanted), "slaves": slaves, "inputs": inputs}
    scenario["connect"] = {"s.wanted": "u", "s.stands": "off", "m.move": "s.move"}
    return cosim.run(scenario | {"record": {"signals": ["s.move", "m.opening"]}}).frame


@given(st.lists(st.floats(0, 0.95), min_size=1, max_size=6), st.integers(0, 9), st.floats(0, 1))
def test_the_stem_arrives_in_whole_steps_whatever_the_play_and_the_start(wanted, play, start):
    rows = driven(wanted, motor={"backlash": play, "start": start}, backlash=play, rate=35)
    assert (rows["s.move"] % 1 == 0).all() and rows["s.move"].abs().rolling(10).sum().max() <= 36
    assert np.abs(rows["m.opening"][399::200].to_numpy() - wanted).max() <= 0.6 / 480 + 1e-12


def test_lost_steps_add_up_until_a_standstill_homes_the_motor():
    wanted, stands = [0.3, 0.7] * 15 + [0.3, 0.3, 0.3], [0] * 31 + [1, 0]
    off = driven(wanted, stands, {"loses_closing": 0.02})["m.opening"][399::200].to_numpy() - wanted
    assert off[30] == pytest.approx(15 * 0.4 * 0.02, rel=0.05) and abs(off[32]) < 1 / 480


@pytest.mark.slow
def test_init_finds_the_steps():
    rating = "{source: 7 degC, sink: 35 degC, speed: 50 Hz, heat: 6 kW, COP: 4.7}"
    parts = "compressor: {speeds: [25 Hz, 110 Hz]}, valve: {steps: 350}"
    Path("unit.yaml").write_text(f"datasheet: {{fluid: R32, source: air, {parts}, ratings: [{rating}]}}")
    cosim.init("unit.yaml", "loop.yaml")
    assert load("loop.yaml").data["slaves"]["stepper"]["parameters"]["steps"] == 350


def test_the_valve_opens_after_a_stop_and_then_shuts():
    changes = {"inputs.u_C": {"steps": [50, 0], "hold": 400}, "duration": 790}
    rows = cosim.run("working_day", changes | {"slaves.protection.parameters.standstill_opening": 0.6}).frame
    valve = rows.set_index("time")["protection.u_E"]
    assert (valve[430:570] == 0.6).all() and (valve[620:] == 0).all()


@pytest.mark.slow
def test_a_motor_that_loses_steps_and_is_never_homed_raises_an_alarm():
    slaves = {"stepper": {"type": "stepper", "parameters": {"steps": 480}}}
    slaves["motor"] = {"type": "motor", "parameters": {"steps": 480, "loses_closing": 0.2}}
    wiring = {"stepper.wanted": "protection.u_E", "motor.move": "stepper.move", "plant.EEV_opening": "motor.opening"}
    summary = cosim.run("working_day", {"slaves": slaves, "connect": wiring, "duration": "3 h"}).summary
    assert "low_superheat" in [alarm["name"] for alarm in summary["alarms"]] and "bypassed" not in summary


@pytest.mark.slow
def test_a_slow_integral_arrives_in_float_but_a_set_point_that_float_cannot_hold_is_refused():
    def deploy(offset):
        slaves = {"plant": tiny("Lag", Y=f"{offset} + m->x", DX="m->u - m->x", needs="")}
        slaves["pi"] = {"type": "pi", "parameters": {"k_p": 1, "T_i": 1000, "y_d": offset + 0.92, "start": 0}}
        close = {"kind": "min", "signal": "plant.y", "phases": ["late"], "at_least": offset + 0.9195}
        scenario = {"step": 0.01, "slaves": slaves, "connect": {"plant.u": "pi.u", "pi.y": "plant.y"}}
        scenario |= {"phases": [{"duration": 20000}, {"name": "late", "duration": 10}], "require": {"close": close}}
        cosim.deploy_controller(scenario, f"out{offset}", precision="single", all_platforms=False)

    deploy(0)
    with pytest.raises(cosim.RunError, match="no longer meets the requirement close"):
        deploy(30000)
