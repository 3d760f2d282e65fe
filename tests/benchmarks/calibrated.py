"""Sets the calibrated field controller beside a PI that Skogestad's SIMC rule has tuned on the same model.

    python -m tests.benchmarks.calibrated [--first SEED] [--count N] [--jobs N]
    python -m tests.benchmarks.calibrated --scenario FILE_THAT_INIT_WROTE

Both start a fresh run, and are scored from the compressor's start by the signal of the metric `error`. Ours
counts as no worse only if it is so over each of the `SPANS`. Seeds below 9000 served in development.
"""

import argparse
import logging
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import cosim
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.experiment import wiring_only
from cosim.scenario.loading import load

SPANS = {"10 min": 600, "1 h": 3600, "4 h": 14400}
HOLD = 900
"""Seconds for which the step test waits after each move."""
RISE, LEAST_STEP, MOST_STEP = 2.0, 0.02, 0.1
"""The step should raise the superheat by this many kelvin. It lies between these shares of the opening."""


class Response(NamedTuple):
    """gain · exp(−delay s) / ((slow s + 1) (quick s + 1)), in K for each share of the opening and in s."""

    gain: float
    slow: float
    quick: float
    delay: float


def fitted(times, rise):
    """Return the response whose answer to a unit step at time 0 is nearest to `rise`, apart from an offset."""

    def misses(x):
        gain, slow, share, delay, offset = x
        since, quick = np.maximum(times - delay, 0), share * slow
        left = (slow * np.exp(-since / slow) - quick * np.exp(-since / quick)) / (slow - quick)
        return offset + gain * (1 - left) - rise

    gain = rise[-len(rise) // 10 :].mean()
    bounds = [-np.inf, 0.1, 1e-3, 0, -np.inf], [np.inf, 1e4, 0.999, 200, np.inf]
    fits = [least_squares(misses, [gain, slow, 0.3, slow / 20, 0], bounds=bounds, x_scale="jac") for slow in (10, 100)]
    gain, slow, share, delay, _ = min(fits, key=lambda fit: fit.cost).x
    return Response(gain, slow, share * slow, delay)


def simc(response, own_delay):
    """Return a PI's gains by the half rule, with τ_c = θ. `own_delay` is that of the PI's filter and its cycle."""
    lag, delay = response.slow + response.quick / 2, response.delay + response.quick / 2 + own_delay
    return {"k_p": float(lag / (response.gain * 2 * delay)), "T_i": float(min(lag, 8 * delay))}


def at_rest(document):
    """Return the PI's scenario at the nominal speed, with every other input held at its first value, and no frost."""
    plan = Plan(document, interactive=True)
    inputs = {}
    for name in (name for name, signal in document.data["inputs"].items() if isinstance(signal, dict)):
        first = float(plan.input_at(name)[0])
        inputs[name] = {"constant": first, "unit": str(plan.wiring.find(name).port.unit or 1)}
    if "u_C" in plan.scenario.inputs:
        is_switch = inputs.get("u_C", {}).get("unit") == "1"
        inputs["u_C"] = {"constant": 1 if is_switch else plan.kernel("speed")["nominal_speed"]}
        inputs["u_C"]["unit"] = "1" if is_switch else "Hz"
    frosts = "frostGrowth" in plan.scenario.slaves["plant"].parameters
    changes = {"inputs": inputs} | ({"slaves.plant.parameters.frostGrowth": 0} if frosts else {})
    return wiring_only(document).overridden(changes)


def step_test(document, size, hold):
    """Return the response to a step across the set-point, as the sensors show it, and the opening at the set-point.

    The PI settles the machine and then rests. The valve opens, and comes back a little to take up its play.
    """
    first, by_hand = document.data["slaves"]["learner"]["parameters"]["opening"], {"rival.k_p": 0}
    moves = {"settle": (2 * hold, 0), "play": (5, 1.5), "before": (hold, 0.5), "step": (hold, -0.5)}
    phases = [
        {"name": name, "duration": time, "inputs": {"opening": first * (1 + share * size)}}
        | ({"parameters": by_hand} if share else {})
        for name, (time, share) in moves.items()
    ]
    changes = {"phases": phases, "inputs.opening": first, "connect": {"rival.opening": "opening"}}
    changes["slaves.rival.parameters"] = {"pressure": 0, "filter": 5, "k_p": 0.015}
    changes["record"] = {"every": None, "signals": ["superheat.dT_SH", "protection.u_E"]}
    rows = cosim.run(document, changes).frame
    rows = rows.set_index(rows["time"] - (3 * hold + 5)).loc[-hold / 10 :]
    rise = rows["superheat.dT_SH"] - rows["superheat.dT_SH"].loc[:0].mean()
    opening = rows["protection.u_E"].iloc[[0, -1]].mean()
    return fitted(rows.index.to_numpy(), rise.to_numpy() / size), float(opening)


def simc_pi(document, hold=HOLD):
    """Return the variant `pi` with SIMC's gains, and with the step test's opening. Its feed-forward stays."""
    still = at_rest(fair := document.variant("pi"))
    response, opening = step_test(still, LEAST_STEP, hold)
    if (size := min(RISE / abs(response.gain), MOST_STEP)) > 1.5 * LEAST_STEP:
        response, opening = step_test(still, size, hold)
    plan = Plan(fair, interactive=True)
    gains = simc(response, plan.kernel("rival")["filter"] + plan.clock.step / 2)
    return fair.overridden({"slaves.rival.parameters": gains, "slaves.learner.parameters.opening": opening})


def errors(document):
    """Return the RMS error in K over each span from the compressor's first running, and the strokes an hour."""
    plan, metric = Plan(document, interactive=True), document.data["metrics"]["error"]
    names = [metric[key] for key in ("signal", "reference", "when")]
    duration = min(plan.clock.time(plan.length), max(SPANS.values()))
    result = cosim.run(document, {"duration": duration, "record": {"every": None, "signals": names}})
    rows = result.frame[result.frame[metric["when"]] > 0]
    rows = rows.set_index(rows["time"] - rows["time"].iloc[0])  # some days begin at a standstill
    squares = (rows[metric["signal"]] - rows[metric["reference"]]) ** 2
    found = {name: math.sqrt(squares.loc[:end].mean()) for name, end in SPANS.items()}
    return found | {"strokes": result.metrics["valve_travel"].sum() * 3600 / duration}


def contest(scenario, folder):
    document = load(cosim.calibrate(scenario, Path(folder, "calibrated.yaml"), plots=False, overwrite=True))
    tuned = simc_pi(document)
    found = {"ours": errors(document), "SIMC": errors(tuned), "fair PI": errors(document.variant("pi"))}
    return found, tuned.data["slaves"]["rival"]["parameters"]


def on_machine(seed):
    with tempfile.TemporaryDirectory() as folder:
        return contest(cosim.init("Machine", Path(folder, "machine.yaml"), draw=seed), folder)


def report(names, outcomes):
    """The fair PI with its usual gains shows where SIMC is a weak rival."""
    print(f"Each cell has the error in K over the first {', '.join(SPANS)}, and then the strokes an hour.\n")
    print("| machine | SIMC's k_p, T_i | ours | SIMC | fair PI |\n|---|---|---|---|---|")
    results = []
    for name, (found, gains) in zip(names, outcomes, strict=True):
        cells = [" ".join(f"{x:.3g}" for x in values.values()) for values in (gains, *found.values())]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        results.append(found)
    for rivals in (["SIMC"], ["SIMC", "fair PI"]):
        ratios = np.array([[r["ours"][s] / min(r[name][s] for name in rivals) for s in SPANS] for r in results])
        print(f"\nNo worse than {' and the '.join(rivals)} on {(ratios <= 1).all(axis=1).sum()} of {len(results)}.")
        for span, column in zip(SPANS, ratios.T, strict=True):
            mean, most = np.exp(np.log(column).mean()), column.max()
            print(f"{span}: on {(column <= 1).sum()}; {mean:.2f} times in the geometric mean, at most {most:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=9000)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--scenario", type=Path)
    given = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    if given.scenario:
        with tempfile.TemporaryDirectory() as folder:
            return report([given.scenario.stem], [contest(given.scenario, folder)])
    seeds = range(given.first, given.first + given.count)
    with ProcessPoolExecutor(given.jobs) as pool:
        return report(seeds, pool.map(on_machine, seeds))


if __name__ == "__main__":
    main()
