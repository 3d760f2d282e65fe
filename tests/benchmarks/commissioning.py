"""Commissions rigs of the retired family FieldRig with `map_pid`, and scores each on its true superheat.

    python -m tests.benchmarks.commissioning [FIRST_SEED [COUNT [EVERY]]]

Seeds below 4000 served for development. Every EVERY-th rig also gets a PI that is tuned on the truth.
"""

import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from cmaes import CMA

import cosim
from cosim import units
from cosim.refrigeration.commissioning.map_pid import calibrated, design, evidence, identify
from cosim.scenario.loading import load
from tests.commissioned import field_rig

TRUTH = "plant.evaporator.dT_SH"
LAPS = ([50, 40, 60, 33, 55, 67, 45, 35], [65, 47, 30, 57, 38, 67, 50, 42], [61, 34, 51, 66, 41, 32, 56, 46])
METRICS = {
    "true": {"kind": "rmse", "signal": TRUTH, "reference": "y2_d"},
    "lowest": {"kind": "min", "signal": TRUTH},
    "travel": {"kind": "travel", "signal": "plant.valve.stem"},
}
ARMS = ("ours", "without_learning", "without_map", "pi")
AGEING = {"fouled": ("loading", 1.07), "clogged": ("area_design", 4 / 3)}
"""After calibration, one parameter of the rig changes by a factor. The clogged valve passes a quarter less."""


def day(document, hold, laps=LAPS):
    """Laps of eight speeds, changed at 1 Hz/s, under a source that swings by 2.5 K."""
    table, speed = [[0, 50]], 50
    for i, level in enumerate(level for lap in laps for level in lap):
        table += [[i * hold, speed], [i * hold + abs(level - speed), speed := level]]
    return document.overridden({"metrics": None, "plot": None}).overridden(
        {
            "phases": [{"name": f"lap{i}", "duration": len(lap) * hold} for i, lap in enumerate(laps)],
            "inputs": {"u_C": {"table": table}, "weather": {"sine": {"amplitude": "2.5 K", "period": 5.3 * hold}}},
            "connect": {"plant.source_shift": "weather"},
            "record": {"every": hold, "signals": []},
            "metrics": METRICS,
        }
    )


def upsets(document, hold):
    """The rig's own start, jumps across the speed range, a lower set-point and a restart, and the time after each."""
    moves = {
        "start": ({"u_C": 50},),
        "faster": ({"u_C": 28}, {"u_C": 70}),
        "slower": ({"u_C": 28},),
        "setpoint": ({"u_C": 50, "y2_d": "12 K"}, {"u_C": 50, "y2_d": "6 K"}),
        "restart": ({"u_C": 0}, {"u_C": 60}),
    }
    phases = [
        {"name": f"{when}_{name}", "duration": hold, "inputs": inputs}
        for name, parts in moves.items()
        for when, inputs in zip(("before", "during", "after")[2 - len(parts) :], (*parts, parts[-1]), strict=True)
    ]
    return document.overridden({"metrics": None, "plot": None}).overridden(
        {"phases": phases, "record": {"every": hold, "signals": []}, "metrics": METRICS}
    )


def score(document, variant=None):
    return [*cosim.run(document, variant=variant).summary["phases"].values()][-1]


def tuned_pi(document, hold):
    """Tune the slave `pi` by CMA-ES on the true superheat of one lap, within 6 strokes, and score it on another."""
    first = {k: units.split(v)[0] for k, v in document.variant("pi").data["slaves"]["controller"]["parameters"].items()}
    lead = first["quick_time"] * max(1 + first["quick_gain"], 0.1)
    start = [first["k_p"], first["T_i"], first["filter"], first["slope"] / 50, lead, first["quick_time"]]

    def with_pi(x, laps):
        gains = dict(zip(("k_p", "T_i", "filter", "k_ff", "ff_lead", "ff_lag"), np.exp(x) * start, strict=True))
        gains |= {"k_p": -gains["k_p"], "start": first["opening"]}
        slaves = dict.fromkeys(("controller", "learner", "protection")) | {"pi": {"type": "pi", "parameters": gains}}
        connect = {"plant.u_E": "pi.u", "pi.y": "superheat.dT_SH", "pi.y_d": "y2_d", "pi.ff": "u_C"}
        return score(day(document, hold, laps).overridden({"slaves": slaves, "connect": connect, "variants": None}))

    search, tried = CMA(np.zeros(6), 0.4, seed=1), []
    for _ in range(25):
        points = [search.ask() for _ in range(search.population_size)]
        costs = [
            np.log(s["true"]) + 3 * max(s["travel"] / 6 - 1, 0)
            for s in (with_pi(x, [[50, 50], LAPS[1]]) for x in points)
        ]
        search.tell(list(zip(points, costs, strict=True)))
        tried += zip(costs, map(tuple, points), strict=True)
    return with_pi(np.array(min(tried)[1]), LAPS)["true"]


def lowest_once_dry(superheat):
    """The least superheat from the first time that it has stayed above 5 K for a hundredth of the experiment."""
    span = len(superheat) // 100
    dry = np.convolve(superheat > 5, np.ones(span), "valid") == span
    return superheat[dry.argmax() :].min()


def commission(seed, with_baseline):
    with tempfile.TemporaryDirectory() as scratch:
        path, row = field_rig(Path(scratch, "rig.yaml"), seed, "map_pid"), {"seed": seed}
        try:
            loop = evidence.Loop(load(path))
            watched = cosim.run(evidence.experiment(loop), {"record.signals": [TRUTH]}).frame[TRUTH].to_numpy()
            row["experiment_lowest"] = float(lowest_once_dry(watched))
            fit = identify.identify(evidence.from_plant(loop, None)[0])
            if objection := identify.objection(fit):
                raise cosim.RunError(objection)
            found = calibrated.commission(loop, fit, design.TRAVEL)
        except cosim.RunError as error:
            return row | {"refused": str(error)}
        path.with_stem("done").write_text(calibrated.scenario_text(found, fit, "rig.yaml", None))
        document, hold = load(path.with_stem("done")), round(min(max(8 * found.response, 150), 450))
        scores = {arm: score(day(document, hold), arm) for arm in ARMS}
        row |= {arm: scores[arm]["true"] for arm in ARMS} | {key: scores["ours"][key] for key in ("lowest", "travel")}
        upset = cosim.run(upsets(document, round(max(12 * found.response, 200)))).summary["phases"]
        row["after_upsets"] = max(phase["true"] for name, phase in upset.items() if name.startswith("after"))
        row["response"] = found.response
        for how, (name, factor) in AGEING.items():
            value = factor * document.data["slaves"]["plant"]["parameters"][name]
            aged = day(document, hold).overridden({f"slaves.plant.parameters.{name}": value})
            row |= {f"{how}_{arm}": score(aged, arm)["true"] for arm in ARMS[:2]}
        row["from_flat_map"] = score(day(document, hold).overridden({"slaves.learner.parameters.prior": None}))["true"]
        return row | ({"tuned_pi": tuned_pi(document, hold)} if with_baseline else {})


def main(first=4000, count=100, every=10):
    rows = []
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for row in pool.map(commission, range(first, first + count), [i % every == every - 1 for i in range(count)]):
            print({key: round(x, 3) if isinstance(x, float) else x for key, x in row.items()}, flush=True)
            rows.append(row)
    done = [row for row in rows if "refused" not in row]
    print(f"{len(done)} of {count} commissioned; refused:", Counter(r["refused"][-60:] for r in rows if "refused" in r))
    print("Experiments that fell below 3 K once dry:", sum(r.get("experiment_lowest", 3) < 3 for r in rows))
    print(f"Lowest true superheat {min(r['lowest'] for r in done):.2f} K, travel {max(r['travel'] for r in done):.1f}")
    for key in ("ours", "after_upsets"):
        print(f"RMSE in K, {key}, median and worst:", np.quantile([r[key] for r in done], [0.5, 1]).round(3))
    for ours, other in (
        *(("ours", arm) for arm in ("tuned_pi", *ARMS[1:])),
        *((f"{how}_ours", f"{how}_without_learning") for how in AGEING),
        ("from_flat_map", "without_map"),
    ):
        if ratios := [row[ours] / row[other] for row in done if other in row]:
            spread = np.quantile(ratios, [0, 0.1, 0.5, 0.9, 1]).round(2)
            print(f"{ours}/{other}: geometric mean {np.exp(np.log(ratios).mean()):.2f} of {len(ratios)}; {spread}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
