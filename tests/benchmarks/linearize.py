"""Holds `cosim linearize` against closed forms, against `response`, and against differences on OpenModelica's FMU.

python -m tests.benchmarks.linearize [--count N]
"""

import argparse
import ctypes
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import fmpy
import numpy as np

import cosim
from tests.linear import DRAWN, drawn_plant
from tests.mixed_fmu import repacked

REACTOR = """model Reactor "A cooled, stirred tank with an exothermic reaction, and an implicit law for its coolant"
  input Real T_cool(unit="K", start=295), feed(start=1);
  output Real T(unit="K", start=320, fixed=true), removed;
  Real c(start=0.9, fixed=true), T_wall(unit="K", start=300);
  Real rate = 1.2e9*exp(-8750/T)*c;
equation
  der(c) = feed*(1 - c)/60 - rate;
  der(T) = feed*(350 - T)/60 + 209*rate - removed;
  removed = 0.07*(T - T_wall);
  removed = 0.05*(T_wall - T_cool) + 1e-4*(T_wall - T_cool)^3;
end Reactor;"""


def whole(model):
    return np.block([[model.A, model.B], [model.C, model.D]])


def apart(found, exact):
    """Return the largest error of an entry, as a share of that entry. One that is zero has its row's largest."""
    return (np.abs(found - exact) / np.where(exact != 0, np.abs(exact), np.abs(exact).max(axis=1, keepdims=True))).max()


def closed_forms(count):
    Path("Drawn.mo").write_text(f"model Drawn {DRAWN} end Drawn;")
    ours = cosim.export_fmu("Drawn.mo", all_platforms=False, frontend="rumoca")
    plain = repacked(ours, "plain.fmu", lambda _, data: data.replace(b' providesDirectionalDerivative="true"', b""))
    for label, fmu in (("exact derivatives", ours), ("differences", plain)):
        errors, started = [], time.process_time()
        for seed in range(count):
            scenario, exact_at = drawn_plant(str(fmu), seed)
            model = cosim.linearize(scenario, ["p.u1", "p.u2"], ["p.y"], steady=True)
            errors.append(apart(whole(model), exact_at(model)[1]))
        print(f"closed forms, {label}: {max(errors):.1e} at most, {(time.process_time() - started) / count:.2f} s each")


def against_response():
    hertz, given = np.array([0.02, 0.1, 0.5]), {"step": 0.001, "duration": 40, "slaves": {"p": {"fmu": "Evaporator"}}}
    given |= {"inputs": {"u_E": 0.6}, "connect": {"p.u_E": "u_E"}}
    rows = cosim.response(given, input="p.u_E", output="p.dh_SH", frequencies=hertz, amplitude=0.002).frame
    linear = cosim.linearize(given, ["p.u_E"], ["p.dh_SH"]).to_control()(2j * np.pi * hertz)
    ratio = (rows.gain * np.exp(1j * np.radians(rows.phase))).to_numpy() / linear
    print(f"response: gain {np.abs(np.abs(ratio) - 1).max():.3%}, phase {np.abs(np.angle(ratio, deg=True)).max():.2f}°")


def by_differences(path, model):
    """Return central differences that are taken with FMPy alone."""
    about = fmpy.read_model_description(path)
    vr = {f"p.{variable.name}": variable.valueReference for variable in about.modelVariables}
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, Path(tempfile.mkdtemp(dir=".")).resolve()), about, "ModelExchange")
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.newDiscreteStates()
    fmu.enterContinuousTimeMode()
    n, point = len(model.states), np.array([model.point[name] for name in (*model.states, *model.inputs)])

    def evaluate(values):
        fmu.setContinuousStates((ctypes.c_double * n)(*values[:n]), n)
        fmu.setReal([vr[name] for name in model.inputs], values[n:])
        outputs = fmu.getReal([vr[name] for name in model.outputs])
        fmu.getDerivatives(rates := (ctypes.c_double * n)(), n)
        return np.array([*rates, *outputs])

    steps = np.diag(3e-6 * point)
    return np.array([(evaluate(point + step) - evaluate(point - step)) / (2 * step.sum()) for step in steps]).T


def another_tool():
    Path("Reactor.mo").write_text(REACTOR)
    theirs = cosim.export_fmu("Reactor.mo", "theirs.fmu", backend="openmodelica")
    ours = cosim.export_fmu("Reactor.mo", "ours.fmu", all_platforms=False, frontend="rumoca")
    for where in ({"time": 30}, {"steady": True}, {"hold": {"p.T": 350, "p.feed": 1}}):
        scenarios = (
            {"step": 1, "duration": 30, "slaves": {"p": {"fmu": str(x), "tolerance": 1e-10}}} for x in (theirs, ours)
        )
        found, exact = (cosim.linearize(x, ["p.T_cool", "p.feed"], ["p.T", "p.removed"], **where) for x in scenarios)
        order = [exact.states.index(name) for name in found.states] + [2, 3]
        print(
            f"OpenModelica's FMU, {where}: {apart(whole(found), by_differences(theirs, found)):.1e} from differences, "
            f"{apart(whole(found), whole(exact)[np.ix_(order, order)]):.1e} from our FMU, poles {found.poles.round(4)}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    count = parser.parse_args().count
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        closed_forms(count)
        against_response()
        another_tool()


if __name__ == "__main__":
    main()
