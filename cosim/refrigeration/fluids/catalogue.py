"""Which fluids are shipped, how their names are spelt, and where their tables lie."""

import re
from pathlib import Path
from typing import Any

SHIPPED = (
    *("R134a", "R290", "R32", "R410A", "R1234yf"),
    *("R744", "R717", "R600a", "R454B", "R454C", "R407C", "R513A", "R1234ze(E)"),
    *("R404A", "R448A", "R449A", "R452A", "R452B"),
)
ALIASES = {"propane": "R290", "propan": "R290", "co2": "R744", "ammonia": "R717", "ammoniak": "R717", "nh3": "R717"}
ALIASES |= {"isobutane": "R600a", "isobutan": "R600a", "r1234ze": "R1234ze(E)"}
_IN_WORDS = {"propane?": "r290", "co2|carbon dioxide": "r744", "nh3|ammonia\\w*": "r717", "isobutane?": "r600a"}
TABLES, CYCLES = Path(__file__).with_name("tables.json"), Path(__file__).with_name("cycles.json")

Pieces = list[dict[str, Any]]
"""A property's polynomials, each with its `range` in K and its coefficients `c`."""


def normalised(name: str) -> str:
    """Return a fluid's name without what its spellings differ in."""
    return re.sub(r"[\W_]", "", name.lower())


def shipped_name(name: str) -> str | None:
    """Return the name under which a fluid is shipped, however it is spelt."""
    return ({normalised(fluid): fluid for fluid in SHIPPED} | ALIASES).get(
        normalised(name).replace("₂", "2").replace("₃", "3")
    )


def named_fluid(text: str) -> str | None:
    """Return the first shipped fluid that a text mentions."""
    text = text.lower().replace("-", "")
    for pattern, name in _IN_WORDS.items():
        text = re.sub(pattern, name, text)
    return next((fluid for fluid in SHIPPED if fluid.lower().partition("(")[0] in text), None)
