"""What the toolkit and its applications offer to scenarios.

A package adds an `Application` by an entry point in the group `cosim.applications`. None is imported for a scenario
that holds only the toolkit's own slaves, and users' FMUs and classes.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from cosim import shipped
from cosim.errors import SettingError


@dataclass(frozen=True)
class Label:
    """What figures call a signal: the `quantity` on the axis, and in the `legend` what tells it from others."""

    quantity: str
    legend: str
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit to show it in, by its own."""


@dataclass(frozen=True)
class Spell:
    """Is shaded while `signal`, a key of the application's `extra_signals`, has one of `values`."""

    name: str
    colour: str
    signal: str
    values: Sequence[int]


@dataclass(frozen=True)
class Drawing:
    """A figure under `heading` in a run's report. `function` takes the `Result`, and returns a `Figure` or None."""

    heading: str
    function: str


@dataclass(frozen=True)
class Application:
    """Code is named as "module:name", and imported when a scenario needs it."""

    slaves: Mapping[str, str] = field(default_factory=dict)
    """The class of each slave type. It is a `KernelSlave`, or a class such as `type: module:Class` takes."""
    stand_ins: Sequence[str] = ()
    """The types that take the place of a plant's FMU. Such a slave may have `names` and `units`, and the report
    repeats the notes that begin with its name in quotes."""
    plants: Sequence[str] = ()
    """The shipped FMUs that belong to it."""
    retired: Sequence[str] = ()
    """Those of its plants and families that stored scenarios still run on, but that no list offers."""
    families: Mapping[str, str] = field(default_factory=dict)
    """By the name of a plant's FMU or type, a function of the scenario's slaves, the plant's name and a seed. It
    returns the parameters of that draw, by slave."""
    libraries: Sequence[str] = ()
    """The packages that can change its slaves' results. A run's summary has their versions."""
    rewrite: str | None = None
    """A function that returns a scenario's `Document` as it is to be planned. It leaves the given one unchanged."""
    labels: Mapping[str, Label] = field(default_factory=dict)
    """By a signal's name, or by its port."""
    spells: Sequence[Spell] = ()
    extra_signals: str | None = None
    """A function of the summary's `scenario`. It returns a signal and a unit for each key that the spells name, or that
    the figures give to `cosim.results.charts.extra_signal`."""
    figures: Mapping[str, Drawing] = field(default_factory=dict)
    """By the name of the PNG file in a run's folder."""
    map_labels: Mapping[str, str] = field(default_factory=dict)
    """What map.png calls the inputs of a map."""
    map_figure: str | None = None
    """A function of the summary. It returns a `Figure` to show in place of the learned map, or None."""


TOOLKIT = Application(
    slaves={
        "delay": "cosim.slaves.blocks:Delay",
        "gain": "cosim.slaves.blocks:Gain",
        "gate": "cosim.slaves.gate:Gate",
        "limit": "cosim.slaves.blocks:Limit",
        "pi": "cosim.slaves.pi:Pi",
        "rgpm_map": "cosim.slaves.map_learner:MapLearner",
        "sensor": "cosim.slaves.sensor:Sensor",
        "sum": "cosim.slaves.blocks:Sum",
    }
)
DEVICES = {"modbus": "cosim.devices.modbus:Modbus", "opcua": "cosim.devices.opcua:Opcua"}


@cache
def installed() -> dict[str, Application]:
    """Return the applications by the names of their entry points. One that is broken does not stop the others."""
    found = {}
    for point in entry_points(group="cosim.applications"):
        try:
            if not isinstance(application := point.load(), Application):
                raise TypeError(f"{point.value} is no cosim.registry.Application")
            found[point.name] = application
        except Exception as error:
            logging.getLogger("cosim").warning("The application '%s' cannot be loaded: %r.", point.name, error)
    return found


def slave_types() -> list[str]:
    return sorted({kind for application in (TOOLKIT, *installed().values()) for kind in application.slaves})


def offered(names: Iterable[str]) -> list[str]:
    """Return those of these plants or families that are not retired."""
    return [name for name in names if not any(name in application.retired for application in installed().values())]


def owner_of(kind: Any) -> Application | None:
    """Return who offers a slave type. Nobody offers a device's, or a user's module:Class."""
    if not isinstance(kind, str) or ":" in kind or (kind := kind.strip()) in DEVICES:
        return None
    if kind in TOOLKIT.slaves:
        return TOOLKIT
    owners = {name: application for name, application in installed().items() if kind in application.slaves}
    if len(owners) > 1:
        raise SettingError(f"the applications {' and '.join(owners)} both offer the type '{kind}'. Uninstall one.")
    return next(iter(owners.values()), None)


def is_stand_in(kind: Any) -> bool:
    owner = owner_of(kind)
    return owner is not None and kind.strip() in owner.stand_ins


def used_by(slaves: Mapping[str, Mapping[str, Any]]) -> list[Application]:
    """Return the applications that a scenario's `slaves` take a type or a shipped plant from."""
    owners = [owner_of(slave.get("type")) for slave in slaves.values()]
    files = [shipped.fmu_named(str(slave["fmu"])) for slave in slaves.values() if slave.get("fmu")]
    plants = {file.stem for file in files if file.is_relative_to(shipped.FMUS)}
    if not plants and all(owner in (None, TOOLKIT) for owner in owners):
        return []
    return [one for one in installed().values() if one in owners or plants.intersection(one.plants)]
