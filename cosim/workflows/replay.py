"""Feeds a rig's log through the gate and the learner."""

from pathlib import Path

from cosim.master.planning.plan import Plan
from cosim.results.result import ROWS, SUMMARY, Result, load_result
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike
from cosim.workflows.logs import Log, Rewiring, only_of_type, valve_of

_OBSERVER = "3 1/s"


def scenario_for(log: Path) -> ScenarioLike:
    """Return the scenario of the run that wrote this log, else the paper's rig."""
    if log.name.startswith(Path(ROWS).stem) and log.with_name(SUMMARY).is_file():
        return load_result(log.parent).summary["scenario"]  # type: ignore[no-any-return]
    return "rigs/evaporator.yaml"


def objection(result: Result) -> str | None:
    """Return why a replay has failed, if it has."""
    if not result.succeeded:
        return str(result.summary["stop"]["message"])
    if not any(learned.samples for learned in result.maps.values()):
        return "The log gave no sample to learn from. Check the set-point, the units, and that the machine runs steadily in it."
    return None


def replay_scenario(document: Document, log: Log) -> tuple[Document, dict[str, str]]:
    """Return the scenario that replays the log, and where its signals come from.

    A log without α̂ comes from a rig under another controller. Then the IOL follows the logged valve as an observer,
    and its integrator finds α.
    """
    plan = Plan(document, interactive=True)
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
    phases = [
        {"name": spec.name, "duration": spec.duration}
        | {
            "parameters": {
                key: value for key, value in spec.parameters.items() if key.partition(".")[0] in wired.data["slaves"]
            }
        }
        for spec in plan.scenario.phases
    ]
    fed = wired.data["connect"]
    panels = [[f"{learner}.y2_d", f"{learner}.y2"], [f"{learner}.u_C"], *([f"{gate}.open"] for gate in gates)]
    panels.append([f"{learner}.alpha", *([f"{learner}.target"] if f"{learner}.target" in fed else [])])
    changing = {"phases": phases} if any(phase["parameters"] for phase in phases) else {}
    return wired.document(plot=panels, record={"every": plan.clock.time(10)}, **changing), wired.mapping
