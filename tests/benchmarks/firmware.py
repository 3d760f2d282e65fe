"""The controller as a maker ships it, on unseen machines of the family `Machine`.

python -m tests.benchmarks.firmware year [SEED]     a year in single precision
python -m tests.benchmarks.firmware month [SEED]    a month with a valve that loses steps, with and without homing
"""

import logging
import sys
import tempfile

import cosim
from tests.benchmarks.machines import machine, spread

DAY = 86400


def year(seed):
    """All months are alike, so that a drift would show."""
    loop = machine(seed).overridden({"step": 0.5, "record": {"every": DAY}})
    months = {"phases": [{"name": f"month {i + 1}", "duration": 30 * DAY} for i in range(12)]}
    with tempfile.TemporaryDirectory() as folder:
        cosim.deploy_controller(loop, folder, all_platforms=False, precision="single")
        alarms = {"metrics.alarms": {"kind": "max", "signal": "controller.alarms"}}
        single = cosim.run(f"{folder}/scenario.yaml", months | alarms).metrics
    print(single[["error", "settled_error", "alarms"]].to_string())


def month(seed):
    loop = machine(seed).overridden({"step": 0.5, "record": {"every": DAY}, "phases": [{"duration": DAY}] * 30})
    wiring = {"stepper.wanted": "protection.u_E", "stepper.stands": "protection.stands", "motor.move": "stepper.move"}
    loop = loop.overridden({"connect": wiring | {"plant.u_E": "motor.opening"}})
    for label, lost, travel in (("sound", 0, 10), ("losing", 0.005, 10), ("losing, never homed", 0.005, 1e9)):
        slaves = {"stepper": {"type": "stepper", "parameters": {"steps": 480, "homing_travel": travel}}}
        slaves["motor"] = {"type": "motor", "parameters": {"steps": 480, "loses_closing": lost}}
        result = cosim.run(loop, {"slaves": slaves})
        days, alarms = result.metrics[1:], len(result.summary["alarms"])
        print(
            f"{label}: error {spread(days.error)} K, settled {spread(days.settled_error)} K, {alarms} alarms",
            flush=True,
        )


if __name__ == "__main__":
    logging.getLogger("cosim").setLevel(logging.ERROR)
    {"year": year, "month": month}[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else 9001)
