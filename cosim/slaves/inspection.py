"""Explains an FMU, or a built-in slave from its own declarations."""

import math
import os
from inspect import cleandoc, getmodule
from typing import Any

import pandas as pd

from cosim import registry
from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.fmi.variables import Variables
from cosim.slaves.factory import class_of
from cosim.slaves.layout import Parameter

_SHOWN = ("input", "output", "parameter", "structuralParameter")
_CAPABILITIES = {
    "canHandleVariableCommunicationStepSize": "variable step",
    "canGetAndSetFMUstate": "get and set state",
    "canSerializeFMUstate": "serialise state",
    "providesDirectionalDerivative": "directional derivatives",
    "hasEventMode": "event mode",
    "needsExecutionTool": "needs its tool to run",
    "canBeInstantiatedOnlyOncePerProcess": "one instance per process",
}


def _described(archive: Archive, everything: bool) -> tuple[dict[str, str], list[dict[str, Any]]]:
    """Return the facts about an FMU, and a row for each of its variables."""
    about = archive.description
    platforms = [*archive.platforms, "C sources"] if archive.has_sources else archive.platforms
    facts = {
        "File": archive.path.name,
        "Model": about.modelName,
        "Description": about.description,
        "FMI": about.fmiVersion,
        "Tool": about.generationTool,
        "Platforms": ", ".join(platforms) or "none",
    }
    for label, interface in (("Co-Simulation", about.coSimulation), ("Model Exchange", about.modelExchange)):
        if interface:
            facts[label] = ", ".join(
                ["yes", *(text for flag, text in _CAPABILITIES.items() if getattr(interface, flag, False))]
            )
    try:
        archive.interface("auto")
    except InputError as error:
        facts["Cannot run here"] = str(error)
    variables = [v for v in Variables(archive).all if everything or v.source.causality in _SHOWN]
    rows = [
        {"causality": v.source.causality + (" (tunable)" if v.source.variability == "tunable" else ""), "name": v.name}
        | {"type": v.source.type + (str(list(v.shape)) if v.shape else ""), "unit": v.unit_name}
        | {"start": str(v.source.start or "")[:30], "description": v.source.description}
        for v in sorted(variables, key=lambda v: (*_SHOWN, v.source.causality).index(v.source.causality))
    ]
    return {label: value for label, value in facts.items() if value}, rows


def explained(slave: Any) -> tuple[str, list[dict[str, Any]]]:
    """Return what a slave's class does, and a row for each of its ports and parameters."""
    rows, layout = [], getattr(slave, "layout", None)
    for role in ("inputs", "outputs", "parameters"):
        for field in getattr(layout, role, ()):
            default = getattr(field, "default", math.nan)
            shown = "required" if default is None else "" if math.isnan(default) else f"{default:.5g}"
            rows.append(
                {"causality": role.removesuffix("s"), "name": field.name, "unit": field.unit or "of its source"}
                | {"start": shown, "range": field.range() if isinstance(field, Parameter) else ""}
                | {"description": field.about}
            )
    for name, about in getattr(slave, "options", {}).items():
        rows.append({"causality": "option", "name": name, "unit": "", "start": "", "range": "", "description": about})
    return cleandoc(slave.__doc__ or getmodule(slave).__doc__ or ""), rows


def inspect(fmu: str | os.PathLike[str], everything: bool = False) -> pd.DataFrame:
    """List the ports and parameters of an FMU or of a built-in slave. None of an FMU's code runs.

    Args:
        fmu: An FMU's path, a shipped one's name, or a built-in slave's type, such as "pi".
        everything: List an FMU's local variables too.

    Returns:
        A row for each variable. `attrs` holds the description, and for an FMU its platforms and its capabilities.
    """
    if os.path.isfile(fmu) or not (owner := registry.owner_of(kind := os.fspath(fmu).strip())):
        facts, rows = _described(Archive(os.fspath(fmu)), everything)
    else:
        text, rows = explained(class_of(owner.slaves[kind]))
        facts = {"Slave": kind, "Description": text}
    frame = pd.DataFrame(rows)
    frame.attrs.update(facts)
    return frame
