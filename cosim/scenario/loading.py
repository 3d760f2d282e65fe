"""Finds a scenario, and reads it with the files that it extends."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim import limits, shipped
from cosim.errors import InputError, Key, SettingError, suggest
from cosim.scenario import implied, reader
from cosim.scenario.document import Document, Origin, plain, walk
from rgpm.support.files import decode, read_bytes

VERSION = 1
ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Document


def find(name: str, beside: Path) -> Path:
    """Return a scenario's file: a path from `beside`, else a shipped one."""
    relative = name.strip().replace("\\", "/")
    for folder in (beside, shipped.SCENARIOS):
        for suffix in ("", ".yaml", ".yml"):
            if os.path.isfile(path := folder / f"{relative}{suffix}"):
                return path
    if relative.removesuffix(".fmu") in shipped.fmus():
        return shipped.fmus()[relative.removesuffix(".fmu")]
    near = [*shipped.scenarios(), *shipped.rigs()]
    near += [path.name for path in beside.glob("*.y*ml")]
    raise SettingError(f"'{name}' is neither a file nor a shipped scenario. {suggest(name, near)}")


def _read(path: Path, chain: tuple[Path, ...], visited: list[Path], edition: int) -> Document:
    if path.suffix.lower() in implied.SUFFIXES:
        return implied.read(path)
    label, resolved = shipped.short_name(path), path.resolve()
    content = read_bytes(shipped.as_of(resolved, edition) if edition < shipped.EDITION else path, limits.SCENARIO_BYTES)
    data, lines = reader.parse(decode(content, path), label)
    if not isinstance(data, dict):
        raise InputError(f"{label}, line 1: a scenario is a mapping with the keys step, slaves and duration.")
    origins = {key: Origin(f"{label}, line {line}", resolved.parent, resolved) for key, line in lines.items()}
    sources = {path.absolute(): hashlib.sha256(content).hexdigest()}
    return _extended(Document(path.stem, data, origins, edition, sources=sources), (*chain, resolved), visited)


def _extended(document: Document, chain: tuple[Path, ...], visited: list[Path]) -> Document:
    version = document.data.get("version", VERSION)
    if str(version).strip() not in (str(VERSION), f"{VERSION}.0"):
        raise document.error(
            ("version",), f"this release reads version {VERSION}, got {version!r}. Upgrade rgpm-cosim."
        )
    variants = document.data.get("variants")
    for name, variant in list(variants.items()) if isinstance(variants, dict) else ():
        if isinstance(variant, dict) and "extends" in variant:
            base = _parents(document, ("variants", name), chain, visited)
            moved = {("variants", name, *key): origin for key, origin in base.origins.items()}
            below = Document(document.name, {"variants": {name: base.data}})
            document.get(("variants",)).update(
                below.merged(Document(name, {"variants": {name: variant}})).data["variants"]
            )
            document.origins = moved | document.origins
            document.sources |= base.sources
    return _parents(document, (), chain, visited).merged(document)


def _parents(document: Document, key: Key, chain: tuple[Path, ...], visited: list[Path]) -> Document:
    """Take `extends` out of the mapping at `key`, and return the files that it names, merged."""
    named = document.get(key).pop("extends", None) or []
    base = Document(document.name, edition=document.edition)
    for name in named if isinstance(named, list) else [named]:
        with document.at(*key, "extends"):
            parent = find(str(name), document.origin(()).folder)
            if parent.resolve() in chain[-1:] and (shipped.SCENARIOS / parent.name).is_file():
                parent = shipped.SCENARIOS / parent.name  # a file may extend the shipped scenario of its own name
            if parent.resolve() in chain:
                circle = " -> ".join(path.name for path in (*chain, parent))
                raise SettingError(f"the files extend each other in a circle ({circle}). Break it.")
            if len(visited) >= limits.EXTENDED_FILES:
                raise SettingError(f"more than {limits.EXTENDED_FILES} files are extended. Merge some.")
        visited.append(parent)
        base = base.merged(_read(parent, chain, visited, document.edition))
    return base


def load(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    variant: str | None = None,
    draw: int | None = None,
    edition: int = shipped.EDITION,
) -> Document:
    """Read a scenario given as a path, a shipped name or a mapping, with the shipped files of an `edition`.

    The variant applies first, then the overrides, and then the draw, which leaves alone what those two state.
    """
    if isinstance(scenario, Document):
        document = scenario
    elif isinstance(scenario, Mapping):
        data = plain(scenario)
        origin = Origin("the scenario", Path.cwd())
        document = _extended(Document("scenario", data, {key: origin for key, _ in walk(data)}, edition), (), [])
    else:
        path = Path(scenario)
        document = _read(path if os.path.isfile(path) else find(os.fspath(scenario), Path()), (), [], edition)
    if variant:
        to_variants = {key: x for key, x in (overrides or {}).items() if key.strip().partition(".")[0] == "variants"}
        document = (document.overridden(to_variants) if to_variants else document).variant(variant)
    document = document.stating(overrides or {})
    if draw is not None:
        from cosim.scenario.draws import drawn

        document = drawn(document, draw)
    for key in (key for key in document.files() if key[-1] == "fmu" and edition < shipped.EDITION):
        file = shipped.fmu_named(document.get(key))
        if (earlier := shipped.as_of(file, edition)) != file:
            document.put(key, str(earlier))
    return implied.with_step(document)


def going_on_from(document: Document, learned: Path) -> Document:
    """Return a scenario whose slaves start from what a `learned.yaml` holds."""
    if not learned.is_file():
        raise InputError(f"{learned}: does not exist. Give what a run with a learning controller has written.")
    stored = _read(learned, (), [], document.edition).overridden(None)
    slaves = stored.data.get("slaves")
    if not isinstance(slaves, dict) or not slaves or slaves.keys() - document.data.get("slaves", {}).keys():
        raise InputError(f"{learned}: does not hold what this scenario's slaves have learned. Check both files.")
    return document.merged(stored)
