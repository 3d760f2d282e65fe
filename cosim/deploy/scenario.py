"""The scenario that runs the controller's FMU in place of the deployed slaves."""

import copy
from typing import Any

from cosim.deploy.fmu import ControllerFmu
from cosim.scenario.document import Document


def scenario_with(fmu: ControllerFmu, file: str) -> Document:
    selection, plan = fmu.selection, fmu.selection.plan

    def renamed(signal: str) -> str:
        name = signal.strip()
        return f"{fmu.slave}.{fmu.variables[name]}" if name.partition(".")[0] in selection.slaves else signal

    data: dict[str, Any] = {
        k: v for k, v in copy.deepcopy(plan.document.data).items() if k not in ("variants", "tuning", "verify")
    }
    dropouts = [fmu.variables[end.name] for end in (*selection.inputs, *selection.outputs) if end.port.may_drop_out]
    data["slaves"] = {name: spec for name, spec in data["slaves"].items() if name not in selection.slaves}
    data["slaves"][fmu.slave] = {"fmu": file, "feedthrough": True, "dropouts": dropouts}
    kept = {t: s for t, s in data.get("connect", {}).items() if t.partition(".")[0] not in selection.slaves}
    data["connect"] = {target: renamed(source) for target, source in kept.items()}
    data["connect"] |= {f"{fmu.slave}.{fmu.variables[end.name]}": end.name for end in selection.inputs}
    data["record"] = data.get("record", {}) | {"signals": [renamed(end.name) for end in plan.columns[: plan.recorded]]}
    data["plot"] = [[renamed(line.name) for line in panel.lines] for panel in plan.panels]
    for metric in (*data.get("metrics", {}).values(), *data.get("require", {}).values()):
        metric |= {key: renamed(metric[key]) for key in ("signal", "reference", "when") if key in metric}
        for part, gate in metric.get("split", {}).items():
            metric["split"][part] = renamed(gate)
    for phase in (phase for phase in data.get("phases", []) if "parameters" in phase):
        phase["parameters"] = {renamed(name): value for name, value in phase["parameters"].items()}
    return Document(plan.document.name, data, plan.document.origins)
