"""Lets a phase give the superheat's set-point in kelvin where the scenario has it in kJ/kg, or the other way round.

No gain converts between the two, so such a phase sets a second input, NAME_K or NAME_kJ_kg, and NAME is 0 meanwhile.
"""

from typing import Any

from cosim import units
from cosim.errors import InputError
from cosim.scenario.document import Document
from cosim.scenario.kinds import declared_unit
from cosim.scenario.model import validate

_SUFFIXES = {"K": "K", "kJ/kg": "kJ_kg"}


def _kind(signal: Any) -> str | None:
    name = declared_unit(signal if isinstance(signal, dict) else {"constant": signal})
    try:
        return next((kind for kind in _SUFFIXES if name and units.unit(name).matches(kind)), None)
    except InputError:
        return None


def with_second_units(document: Document) -> Document:
    scenario = validate(document)
    setpoints = {f"{name}.value" for name, spec in scenario.slaves.items() if spec.type == "setpoint"}
    judged: list[Any] = [*scenario.metrics.values(), *scenario.require.values()]
    measured = {name for metric in judged for name in (metric.signal, metric.reference)}
    for name in {scenario.connect.get(port) for port in setpoints} & scenario.inputs.keys() - measured:
        targets = {target for target, source in scenario.connect.items() if source == name}
        own = _kind(document.data["inputs"][name]) or "kJ/kg"
        for i, phase in enumerate(document.data.get("phases", []) if targets <= setpoints else []):
            given = phase.get("inputs", {}).get(name)
            if (kind := _kind(given)) and kind != own:
                second = f"{name}_{_SUFFIXES[kind]}"
                connect = {target.removesuffix("value") + "other": second for target in targets}
                changes = {"inputs": {second: f"0 {kind}"}, "connect": connect}
                document = document.overridden(
                    changes | {f"phases.{i}.inputs": phase["inputs"] | {name: 0, second: given}}
                )
    return document
