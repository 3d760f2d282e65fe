"""A scenario's data after `extends` and overrides, which remembers where each value came from."""

import copy
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

from cosim import shipped
from cosim.errors import InputError, Key, SettingError, suggest
from cosim.registry import DEVICES, is_stand_in
from cosim.reuse import digest
from cosim.scenario import classes
from cosim.scenario.kinds import SIGNAL_KINDS, declared_unit, needs_unit

_KIND = re.compile(r"(slaves\.[^.]+)\.(?:type|fmu)")


@dataclass(frozen=True)
class Origin:
    """Where a value was written, and the folder that its paths start from."""

    label: str
    folder: Path
    file: Path | None = None


def _override(text: str) -> Origin:
    return Origin(f"override '{text}'", Path.cwd())


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def walk(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    yield key, value
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from walk(item, (*key, name))


def leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Yield the values that replace others when they are merged: all but the mappings."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from leaves(item, (*key, name))
    else:
        yield key, value


@dataclass
class Document:
    name: str
    data: dict[str, Any] = field(default_factory=dict)
    origins: dict[Key, Origin] = field(default_factory=dict)
    edition: int = shipped.EDITION
    """That of the shipped files which it was read with."""
    stated: frozenset[Key] = frozenset()
    """What a variant or an override has set or removed. A draw leaves that alone."""
    dropped: frozenset[Key] = frozenset()
    """The inherited settings that a slave has lost with its type."""
    draw: int | None = None
    undone: frozenset[Key] = frozenset()
    """The values that a variant has set back to those of a file which the scenario extends too."""
    sources: dict[Path, str] = field(default_factory=dict)
    """The files that it was read from, each with its SHA-256."""
    in_other_variants: frozenset[tuple[str, str]] = frozenset()
    """The `names_in_variants` of variants that have been left out of `data`."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A class that it holds in memory goes along to another process."""
        names = [value for _, value in walk(self.data) if classes.is_in_memory(value)] if classes.KNOWN else []
        return _arrived, (names and classes.packed(names), *vars(self).values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Document":
        return replace(self, data=copy.deepcopy(self.data, memo), origins=dict(self.origins))

    def digest(self, file: Path) -> str:
        return self.sources.get(file) or digest(file)

    def origin(self, key: Key) -> Origin:
        return next(self.origins[key[:n]] for n in range(len(key), -1, -1) if key[:n] in self.origins)

    def is_shipped(self, key: Key) -> bool:
        return self.origin(key).folder.is_relative_to(shipped.SCENARIOS) and not self.origin(key).label.startswith(
            "override"
        )

    def error(self, key: Key, message: str) -> InputError:
        return InputError(f"{self.origin(key).label}: {dotted(key)}{': ' if key else ''}{message}")

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Give an error raised inside the block the file, line and key that it is about."""
        try:
            yield
        except SettingError as error:
            raise self.error((*key, *error.key), str(error)) from None

    def get(self, key: Key) -> Any:
        value: Any = self.data
        for part in key:
            value = value[part]
        return value

    def merged(self, other: "Document") -> "Document":
        """Return this document with `other` laid over it: mappings merge, lists replace, and null removes."""
        result = replace(self, name=other.name, data=copy.deepcopy(self.data), origins=self.origins | other.origins)
        result.sources = self.sources | other.sources
        given = [key for key, _ in leaves(other.data)]
        lost = self.dropped | other.dropped | set(self._lost_to(other))
        result.dropped = frozenset(key for key in lost if not any(key[: len(new)] == new for new in given))
        if "phases" in other.data:
            result.data.pop("duration", None)
        _merge(result.data, copy.deepcopy(other.data), ())
        for name in _mapping(self.data.get("variants")).keys() & _mapping(other.data.get("variants")).keys():
            if other.data["variants"][name] is None:  # a new variant with nothing behind its colon changes nothing
                del result.data["variants"][name]
        # A slave that is removed takes its connections and its plotted lines with it.
        gone = tuple(f"{name}." for name, slave in _mapping(other.data.get("slaves")).items() if slave is None)
        for target, source in list(_mapping(result.data.get("connect")).items()):
            if target.startswith(gone) or str(source).startswith(gone):
                del result.data["connect"][target]
        for panel in result.data["plot"] if isinstance(result.data.get("plot"), list) else ():
            if isinstance(panel, list):
                panel[:] = [name for name in panel if not str(name).startswith(gone)]
        return result

    def _lost_to(self, other: "Document") -> Iterator[Key]:
        """A device or a stand-in takes the place of the same machine, so it misses nothing of a simulated one."""
        for name, new in _mapping(other.data.get("slaves")).items():
            old = _mapping(_mapping(self.data.get("slaves")).get(name))
            kinds = [kind.strip() for slave in (old, new) if isinstance(kind := _mapping(slave).get("type"), str)]
            if _changes_kind(old, _mapping(new)) and not any(kind in DEVICES or is_stand_in(kind) for kind in kinds):
                settings = {key: value for key, value in old.items() if key in ("parameters", "step")}
                yield from (key[:4] for key, _ in leaves(settings, ("slaves", name)))

    def notes(self) -> list[str]:
        """Return a warning for each setting that has been lost or overruled in a way that is easy to miss."""
        found, phases = [], self.data.get("phases")
        for key in sorted((key for key in self.undone if self.origin(key).file), key=dotted):
            cause = "the variant's `extends` brings this value back, in place of the scenario's own"
            found.append(str(self.error(key, f"{cause}. State the one that you mean in the variant.")))
        for key in sorted({key[:2] for key in self.stated if key[:-1] and key[0] == "inputs"}, key=dotted):
            if (
                isinstance(phases, list)
                and phases
                and all(key[1] in _mapping(_mapping(p).get("inputs")) for p in phases)
            ):
                found.append(str(self.error(key, "has no effect, since every phase sets this input. Set it there.")))
        for name, slave in _mapping(self.data.get("slaves")).items():
            key = ("slaves", name, "type" if "type" in _mapping(slave) else "fmu")
            lost = sorted(dotted(setting[2:]) for setting in self.dropped if setting[1] == name)
            if lost and not self.is_shipped(key):
                remedy = "State again what still applies, and set the rest to null."
                found.append(str(self.error(key, f"the new type does not inherit {', '.join(lost)}. {remedy}")))
        return found

    def names_in_variants(self) -> frozenset[tuple[str, str]]:
        """Return the slaves, faults and requirements that any variant has, and the sources under its `connect`."""
        found: set[tuple[str, str]] = set()
        for variant in map(_mapping, _mapping(self.data.get("variants")).values()):
            found |= {("connect", str(source).strip()) for source in _mapping(variant.get("connect")).values()}
            for section in ("slaves", "faults", "require"):
                found |= {(section, name) for name, entry in _mapping(variant.get(section)).items() if entry}
        return self.in_other_variants if found <= self.in_other_variants else self.in_other_variants | found

    def variant(self, name: str) -> "Document":
        """Return this document with one of its variants applied. `A+B` applies A, and then B."""
        variants = _mapping(self.data.get("variants"))
        if len(parts := variants_in(name, variants)) > 1:
            return reduce(Document.variant, parts, self)
        if name not in variants:
            raise self.error(("variants",), f"there is no variant '{name}'. {suggest(name, variants)}")
        origins = {key[2:]: origin for key, origin in self.origins.items() if key[:2] == ("variants", name)}
        changes = _mapping(variants[name])
        own_draws = [f"{key}." for key in _mapping(changes.get("draws"))]
        # What it draws itself is not fixed, nor is what it has from a file that the scenario extends too.
        stated = {
            key
            for key, _ in leaves(changes)
            if not any(text.startswith(f"{dotted(key)}.") for text in own_draws)
            and not (key in origins and self.origins.get(key) == origins[key] != origins.get(()))
        }
        # A file that the scenario extends too has given it other values as well.
        bases = {origin.file for key, origin in self.origins.items() if key and key[0] != "variants"}
        bases -= {None, self.origin(("variants", name)).file}
        own = dict(leaves(self.data))
        undone = {
            key
            for key, value in leaves(changes)
            if key in origins and origins[key].file in bases and own.get(key, value) != value
            if not self.is_shipped(key)
        }
        result = self.merged(Document(self.name, changes, origins))
        if is_a_test(changes):
            result._drop_requirements_of_other_phases(_mapping(changes["require"]))
        return replace(result, stated=self.stated | stated, undone=self.undone | undone)

    def _drop_requirements_of_other_phases(self, own: dict[str, Any]) -> None:
        """Remove the inherited requirements that cover only phases which this document no longer has."""
        phases, required = self.data.get("phases"), _mapping(self.data.get("require"))
        names = [_mapping(phase).get("name") for phase in phases] if isinstance(phases, list) else []
        for name in required.keys() - own.keys():
            covered = _mapping(required[name]).get("phases")
            if covered and isinstance(covered, list) and not any(phase in names for phase in covered):
                del required[name]

    def stating(self, overrides: Mapping[str, Any]) -> "Document":
        """Return a copy with the user's overrides, which no draw may change."""
        result = self
        # A new type drops the slave's parameters, so those that are given with it come last.
        retyped = tuple(f"{match[1]}.parameters" for text in overrides if (match := _KIND.fullmatch(text.strip())))
        for text, given in sorted(overrides.items(), key=lambda item: item[0].strip().startswith(retyped)):
            stated = {key for key, _ in leaves(plain(given), result.key_of(text))}
            result = replace(result.overridden({text: given}), stated=result.stated | stated)
        return result.overridden(None)

    def overridden(self, overrides: Mapping[str, Any] | None, source: Origin | None = None) -> "Document":
        """Return a copy with dotted keys set. A phase is addressed by its name or its index.

        `source` is where the values were written, if not on the command line.
        """
        result = replace(self, origins=dict(self.origins))
        for text, given in (overrides or {}).items():
            origin = source or _override(text)
            key, value = result.key_of(text, origin), plain(given)
            if any(isinstance(part, int) for part in key):
                result.data = copy.deepcopy(result.data)
                parent = result.data
                for part in key[:-1]:
                    parent = parent[part] if isinstance(part, int) else parent.setdefault(part, {})  # type: ignore[index]
                parent[key[-1]] = value  # type: ignore[index]
                if value is None and isinstance(key[-1], str):
                    del parent[key[-1]]
            else:
                for part in reversed(key):
                    value = {part: value}
                result = result.merged(Document(self.name, value))
            known = next((n for n in range(1, len(key)) if key[:n] not in result.origins), len(key))
            result.origins = {
                k: o for k, o in result.origins.items() if k[: len(key)] != key or isinstance(given, Mapping)
            }
            result.origins |= {key[:known]: origin} | {k: origin for k, _ in walk(plain(given), key)}
        return result._with_paths()

    def key_of(self, text: str, origin: Origin | None = None) -> Key:
        parts, origin = text.strip().split("."), origin or _override(text)
        key: Key = ()
        value: Any = self.data
        while parts:
            if isinstance(value, list):
                names = {str(i): i for i in range(len(value))}
                names |= {str(item.get("name")): i for i, item in enumerate(value) if isinstance(item, dict)}
                if parts[0] not in names:
                    raise InputError(f"{origin.label}: {dotted(key)} has no '{parts[0]}'. {suggest(parts[0], names)}")
                index = names[parts.pop(0)]
                part: str | int = index
                value = value[index]
            else:
                if value is not None and not isinstance(value, dict) and any(isinstance(p, int) for p in key):
                    raise InputError(f"{origin.label}: {dotted(key)} is a single value. Set it as a whole.")
                # The keys of these mappings are names with dots of their own.
                whole = key[-1:] in (("connect",), ("parameters",), ("units",), ("draws",), ("modules",))
                whole &= not isinstance(_mapping(value).get(parts[0]), dict)
                part, parts = (".".join(parts), []) if whole else (parts[0], parts[1:])
                value = _mapping(value).get(part)
            key = (*key, part)
        return key

    def files(self) -> list[Key]:
        """Return the keys whose values name a file: an FMU, a table, a map or a module."""
        return [key for key, value in walk(self.data) if isinstance(value, str) and _names_a_file(key)]

    def module_folders(self) -> list[Key]:
        """Return the keys whose values name the folder of a Python slave."""
        slaves = _mapping(self.data.get("slaves")).items()
        return [("slaves", name, "path") for name, slave in slaves if "path" in _mapping(slave)]

    def put(self, key: Key, value: Any) -> None:
        self.get(key[:-1])[key[-1]] = value

    def _with_paths(self) -> "Document":
        """Make paths absolute, each from the file that gave it. A shipped FMU keeps its name."""
        self.data = copy.deepcopy(self.data)
        for key, value in list(walk(self.data)):
            is_slave = key[-2:-1] == ("slaves",) and isinstance(value, dict)
            if is_slave and ":" in str(value.get("type")):
                given = ("path" if "path" in value else "type",)
                value["path"] = str(self.origin(key + given).folder / str(value.get("path", "")).replace("\\", "/"))
            elif isinstance(value, str) and _names_a_file(key):
                path = self.origin(key).folder / os.path.expanduser(value.strip().replace("\\", "/"))
                if key[-1] != "fmu" or os.path.isfile(path) or value.strip().removesuffix(".fmu") not in shipped.fmus():
                    self.put(key, os.path.normpath(path))
        return self


def variants_in(name: str, listed: Mapping[str, Any]) -> list[str]:
    """Return the parts of a name such as `A+B`, unless a variant has that name."""
    first, plus, others = name.partition("+")
    return [first.strip(), *variants_in(others.strip(), listed)] if plus and name not in listed else [name]


def is_a_test(variant: Any) -> bool:
    """Tell whether a variant brings its own phases and requirements, and so is another experiment than its scenario."""
    return all(_mapping(variant).get(key) for key in ("phases", "require"))


def _names_a_file(key: Key) -> bool:
    return (
        (key[-1:] == ("fmu",) and key[-3:-2] == ("slaves",))
        or (key[-2:-1] == ("modules",) and key[-4:-3] == ("slaves",))
        or (key[-1:] == ("csv",) and key[-3:-2] == ("inputs",))
        or (
            key[-2:-1] == ("parameters",)
            and key[-1] in ("map", "log_file", "certificate", "private_key", "server_certificate")
        )
    )


def _mapping(value: Any) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}


def _arrived(packed: bytes, *fields: Any) -> Document:
    if packed:
        classes.unpack(packed)
    return Document(*fields)


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, type):
        return classes.name_of(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _changes_kind(old: dict[str, Any], new: dict[str, Any]) -> bool:
    return any(kind in new and kind not in old for kind in ("fmu", "type")) or new.get(
        "type", old.get("type")
    ) != old.get("type")


def _merge(base: dict[str, Any], over: dict[str, Any], key: Key) -> None:
    for name, value in over.items():
        old = base.get(name)
        if value is None and key[:1] != ("variants",):
            base.pop(name, None)
        elif key == ("inputs",) and old is not None:
            base[name] = _redefined(old, value)
        elif key[-1:] == ("draws",):  # a distribution is one value
            base[name] = value
        elif isinstance(value, dict):
            changes_kind = key == ("slaves",) and _changes_kind(_mapping(old), value)
            # A stand-in has its machine's names, so they hold for that machine's FMU too.
            stood_in = changes_kind and "fmu" in value and is_stand_in(_mapping(old).get("type"))
            kept = {"names": _mapping(_mapping(old).get("names"))} if stood_in else {}
            base[name] = kept if changes_kind else _mapping(old)
            _merge(base[name], value, (*key, name))
        else:
            base[name] = value


def _redefined(old: Any, new: Any) -> Any:
    """Return an input's new definition. One of another kind replaces the old, but bare numbers keep its unit."""
    before, after = (value if isinstance(value, dict) else {"constant": value} for value in (old, new))
    unit = declared_unit(before)
    is_alike = all(kind in before for kind in SIGNAL_KINDS if after.get(kind) is not None)
    signal = {name: value for name, value in before.items() if is_alike and name != "unit"}
    _merge(signal, after, ("inputs", ""))
    return signal | {"unit": unit} if unit and needs_unit(signal) else signal
