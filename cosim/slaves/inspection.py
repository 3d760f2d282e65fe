"""Explains an FMU, or a built-in slave from its own declarations."""

import math
import os
from inspect import cleandoc, getmodule
from typing import TYPE_CHECKING, Any

from cosim import registry
from cosim.fmi import inspection
from cosim.slaves.factory import class_of
from cosim.slaves.layout import Parameter

if TYPE_CHECKING:
    import pandas as pd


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


def inspect(fmu: str | os.PathLike[str], everything: bool = False) -> "pd.DataFrame":
    """List the ports and parameters of an FMU or of a built-in slave. None of an FMU's code runs.

    Args:
        fmu: An FMU's path, a shipped one's name, or a built-in slave's type, such as "pi".
        everything: List an FMU's local variables too.

    Returns:
        A row for each variable. `attrs` holds the description, and for an FMU its platforms and its capabilities.
    """
    import pandas as pd

    if os.path.isfile(fmu) or not (owner := registry.owner_of(kind := os.fspath(fmu).strip())):
        return inspection.inspect(fmu, everything)
    text, rows = explained(class_of(owner.slaves[kind]))
    frame = pd.DataFrame(rows)
    frame.attrs = {"Slave": kind, "Description": text}
    return frame
