"""Feeds a rig's log through the gate and the learner."""

import logging
from typing import Any

from cosim.master.planning.plan import Plan
from cosim.refrigeration.replay.rewiring import PLANT_TYPES, Log, Rewiring, only_of_type, valve_of
from cosim.scenario.document import Document

_OBSERVER = "3 1/s"
_SENSED = ("u_C", "T_evap", "p_cond", "T_liquid", "fan", "defrost")
_TUNING = ("correction", "noise", "T_i", "loop_lag", "loop_delay")
"""The field learner's inputs from the machine, and those that tell it how the feedback is tuned."""


def _field_scenario(plan: Plan, log: Log) -> tuple[Rewiring, dict[str, Any]]:
    """The controller only watches: it tells the learner what it would have done about the error that the log shows."""
    learner, controller, guard = (only_of_type(plan, kind) for kind in ("feed_forward", "self_tuning", "protection"))
    wired = Rewiring(plan, log)
    wired.interpolate = "linear"
    wired.keep(superheat := only_of_type(plan, "superheat"))
    recomputed = (learner, controller, superheat)
    wired.computed = {source for source in plan.scenario.connect.values() if source.partition(".")[0] in recomputed}
    wired.keep(learner, [*_SENSED, *_TUNING]).update(integral=0)
    watched = ["T_out", "T_evap", "u_C", "opening_map", "transient", "disturbed"]
    wired.keep(controller, watched).update(overruled=1, integrate=0)
    wired.keep(guard, ["u_C", "T_out", "T_evap", "defrost"]).update(wanted=0.5, usual=0.5, dT_d=7)
    wired.feed(f"{controller}.dT_d", f"{only_of_type(plan, 'setpoint')}.dT_d")
    has_plant = any(spec.type in PLANT_TYPES for spec in plan.scenario.slaves.values())
    if has_plant and not wired.logged(f"{guard}.u_E", f"{learner}.applied"):
        wired.feed(f"{learner}.applied", valve_of(plan, controller))
    else:
        wired.feed(f"{learner}.applied", f"{guard}.u_E")
    connect = wired.data["connect"]
    connect |= {f"{controller}.paused": f"{guard}.paused", f"{learner}.learn": "sampled"}
    connect |= {f"{learner}.{port}": f"{controller}.{port}" for port in ("mode", "holds", "verdict", "error")}
    connect |= {f"{controller}.{port}": f"{learner}.{port}" for port in ("weak", "drifts", "pace", "applied")}
    # The learner takes a sample every two seconds. It gets no more of them than the log has rows.
    skipped = max(round(wired.period / 2) - 1, 0)
    wired.data["inputs"]["sampled"] = {"steps": [1] + [0] * skipped, "hold": 2, "repeat": True}
    panels = [[f"{controller}.dT_SH"], [f"{learner}.u_C"], [f"{learner}.applied", f"{learner}.value"]]
    return wired, {"plot": [*panels, [f"{learner}.drift"]]}


def replay_scenario(plan: Plan, log: Log) -> tuple[Document, dict[str, str]]:
    """Return the scenario that replays the log, and where its signals come from."""
    is_field = any(spec.type == "feed_forward" for spec in plan.scenario.slaves.values())
    wired, more = (_field_scenario if is_field else _paper_scenario)(plan, log)
    for name in (name for name, spec in wired.data["inputs"].items() if name.endswith("u_C") and "csv" in spec):
        if not wired.moves(name):
            logging.getLogger("cosim").warning(
                "Note: the speed never moves in %s, so its effect is not learned.", log.path
            )
    return wired.document(record={"every": plan.clock.time(10)}, **more), wired.mapping


def _paper_scenario(plan: Plan, log: Log) -> tuple[Rewiring, dict[str, Any]]:
    """A log without α̂ comes from another controller. Then the IOL follows the logged valve, and so finds α."""
    learner, controller = only_of_type(plan, "rgpm", "rgpm_joint"), only_of_type(plan, "partial_iol")
    wired = Rewiring(plan, log)
    gates = [name for name, spec in plan.scenario.slaves.items() if spec.type == "gate"]
    needed = {
        source
        for name in (learner, *gates)
        for source in wired.sources(name).values()
        if source.startswith(f"{controller}.")
    }
    absent = {source for source in sorted(needed) if not wired.logged(source, f"{learner}.u_C")}
    if absent == {f"{controller}.e"}:
        parameters = wired.keep(controller, ["y2", "y2_d", "u_C"])
        parameters.setdefault("T_evap", "0 degC")  # only the error is used, which does not depend on it
        estimated = absent
    elif absent:
        ports = [
            port for port in wired.sources(controller) if port not in ("alpha_map", "map_shift", "apply", "integrate")
        ]
        optional = wired.absent(controller, ports)
        parameters = wired.keep(controller, [port for port in ports if port not in optional])
        parameters.setdefault("observer", _OBSERVER)
        wired.feed(f"{controller}.u_E_given", valve_of(plan, controller))
        estimated = needed
    else:
        estimated = set()
    wired.computed = estimated | {f"{gate}.open" for gate in gates}
    wired.mapping |= dict.fromkeys(estimated, "computed by the controller's model")
    for name in (*gates, learner):
        wired.keep(name)
    phases = []
    for spec in plan.scenario.phases:
        kept = {key: value for key, value in spec.parameters.items() if key.partition(".")[0] in wired.data["slaves"]}
        phases.append({"name": spec.name, "duration": spec.duration, "parameters": kept})
    fed = wired.data["connect"]
    panels = [[f"{learner}.y2_d", f"{learner}.y2"], [f"{learner}.u_C"], *([f"{gate}.open"] for gate in gates)]
    panels.append([f"{learner}.alpha", *([f"{learner}.target"] if f"{learner}.target" in fed else [])])
    changing = {"phases": phases} if any(phase["parameters"] for phase in phases) else {}
    return wired, {"plot": panels, **changing}
