"""Shows what an FMU holds. None of its code runs."""

import os
from typing import TYPE_CHECKING

from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.fmi.variables import Variables

if TYPE_CHECKING:
    import pandas as pd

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


def inspect(fmu: str | os.PathLike[str], everything: bool = False) -> "pd.DataFrame":
    """List an FMU's ports and parameters. None of its code runs.

    Args:
        fmu: An FMU's path, or a shipped one's name.
        everything: List the local variables too.

    Returns:
        A row for each variable. `attrs` holds the model's name, its platforms and its capabilities.
    """
    import pandas as pd

    archive = Archive(os.fspath(fmu))
    about = archive.description
    facts = {
        "Model": about.modelName,
        "Description": about.description,
        "FMI": about.fmiVersion,
        "Tool": about.generationTool,
    }
    facts["Platforms"] = ", ".join(archive.platforms + ["C sources"] * archive.has_sources) or "none"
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
    frame = pd.DataFrame(
        [
            {
                "causality": v.source.causality + (" (tunable)" if v.source.variability == "tunable" else ""),
                "name": v.name,
            }
            | {"type": v.source.type + (str(list(v.shape)) if v.shape else ""), "unit": v.unit_name}
            | {"start": str(v.source.start or "")[:30], "description": v.source.description}
            for v in sorted(variables, key=lambda v: (*_SHOWN, v.source.causality).index(v.source.causality))
        ]
    )
    frame.attrs = {"File": archive.path.name} | {label: value for label, value in facts.items() if value}
    return frame
