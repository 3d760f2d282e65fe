"""What the `parameters` of every device hold."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from cosim import units
from cosim.errors import SettingError
from cosim.scenario.model import Quantity, Section, Switch

Seconds = Annotated[float, BeforeValidator(units.seconds), Field(gt=0)]
Number = Annotated[float, Field(allow_inf_nan=False)]


class Point(Section):
    """One value on the device: value = scale·raw + offset, in `unit`."""

    unit: str | None = None
    """The unit of the value."""
    scale: Number = 1.0
    """The value is scale·raw + offset."""
    offset: Number = 0.0
    description: str = ""
    safe: Quantity = None
    """What is written when the run ends. Each written value needs one."""
    start: Quantity = None
    """What is written until something drives this value."""
    min: Quantity = None
    """The least that is written, apart from `safe`."""
    max: Quantity = None
    """The most that is written."""
    lost: list[float] | None = None
    """The raw numbers by which the device reports a broken probe."""
    only_changes: Switch = False
    """Write the value only when it has changed, to spare an EEPROM."""

    def probe_codes(self) -> list[float]:
        """Return what `lost` is for a temperature or a pressure, unless it is given."""
        return []


class Connection(Section):
    timeout: Seconds = 1.0
    """For one request."""
    give_up: Seconds = 10.0
    """How long the device may stay out of reach."""
    speed: float = Field(1.0, gt=0, le=1e4)
    """For a rehearsal against `cosim serve --speed`."""


def checked(kind: type[Connection], parameters: Mapping[str, Any]) -> Any:
    """A wrong value is not repeated in the message, since it may be a password."""
    try:
        return kind.model_validate(parameters)
    except ValidationError as failure:
        problem = min(failure.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    texts = {"extra_forbidden": "unknown key. Check its spelling.", "missing": "is missing. Add it."}
    said = problem["msg"].removeprefix("Value error, ").rstrip(".")
    raise SettingError(texts.get(problem["type"], f"{said[0].lower()}{said[1:]}."), "parameters", *problem["loc"])
