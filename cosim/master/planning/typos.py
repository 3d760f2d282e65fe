"""Finds inputs that were not meant as they were written."""

import math
from collections import defaultdict
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from cosim import units
from cosim.master.planning.phases import Phase
from cosim.master.planning.wiring import Wiring
from cosim.scenario.document import Document, walk
from cosim.scenario.model import Scenario
from rgpm.support.tables.columns import loosely

_SAMPLES = 2000


def _is_slip(written: str, meant: str) -> bool:
    """Another case or spacing, or in a longer name one letter that is wrong, missing or swapped."""
    a, b = loosely(written), loosely(meant)
    alike = sum(block.size for block in SequenceMatcher(None, a, b).get_matching_blocks())
    return a == b or (len(b) >= 4 and alike >= max(len(a), len(b)) - 1)


def _digits(name: str) -> str:
    return "".join(filter(str.isdigit, loosely(name)))


def unread_inputs(document: Document, scenario: Scenario) -> list[str]:
    """Return a warning for each of the user's inputs that nothing reads. Raise if one is close to an input that is."""
    readers = {key: document.data.get(key) for key in ("connect", "record", "metrics", "require", "plot", "fit")}
    named = {value.strip() for _, value in walk(readers) if isinstance(value, str)}
    in_variants = document.names_in_variants()
    named |= {name for name in scenario.inputs if ("connect", name) in in_variants}
    read, warnings = defaultdict[str, list[str]](list), []
    for name in (name for name in scenario.inputs if name in named):
        read[_digits(name)].append(name)  # names with other digits are never slips of each other
    for name in scenario.inputs:
        if name not in named and not document.is_shipped(("inputs", name)):
            for meant in (other for other in read[_digits(name)] if _is_slip(name, other)):
                raise document.error(("inputs", name), f"nothing reads this input. Did you mean '{meant}'?")
            warnings.append(
                str(document.error(("inputs", name), "nothing reads this input. Connect it, or remove it."))
            )
    return warnings if scenario.slaves else []


def refuse_too_low(wiring: Wiring, phases: Sequence[Phase]) -> None:
    """Refuse an input that goes below what its port allows, such as a negative set-point."""
    document, step = wiring.document, wiring.clock.step
    for c in (c for c in wiring.connections if c.source.owner is None and c.target.port.least > -math.inf):
        for i, phase in enumerate(phases):
            signal, origin = phase.signals[c.source.port.slot]
            times = step * (np.linspace(phase.first, phase.stop, _SAMPLES, endpoint=False) - origin)
            values = c.gain * np.asarray(signal(times)) + c.offset
            if (values < c.target.port.least).any():
                listed = document.data.get("phases") or [{}]
                key = ("phases", i) if c.source.name in listed[i].get("inputs", {}) else ()
                raise document.error(
                    (*key, "inputs", c.source.name),
                    f"goes down to {np.nanmin(values):g}, but {c.target.name} needs at least {c.target.port.least:g}.",
                )


def refuse_wrong_scales(wiring: Wiring) -> None:
    """Refuse values for a port in kelvin that only make sense on the other scale of temperatures."""
    for c in wiring.connections:
        spec, unit = wiring.scenario.inputs.get(c.source.name), c.target.port.unit
        given = c.source.port.unit
        if spec and given and units.is_plain_kelvin(unit) and (given.offset or (given == unit and not spec.unit)):
            levels = [spec.constant, *(spec.steps or ()), *(level for _, level in spec.table or ())]
            usual = float(wiring.slaves[str(c.target.owner)].initial_values()[c.target.port.slot])
            with wiring.document.at("inputs", c.source.name):
                for level in levels:
                    is_in_degrees = given.offset and isinstance(level, int | float)
                    units.refuse_wrong_scale(f"{level} {given}" if is_in_degrees else level, unit, usual)
