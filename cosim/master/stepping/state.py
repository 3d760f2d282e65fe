"""A run's state between two cycles, as the file state.npz: plain arrays and one JSON text, never pickle."""

import copy
import json
import os
import zipfile
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cosim import shipped
from cosim.errors import InputError
from cosim.master.planning.plan import Plan
from cosim.results.formats import STATE
from cosim.scenario.document import dotted, walk
from rgpm.support.files import replacing

FORMAT, VERSION = "cosim-state", 1
_WITHOUT_EFFECT = ("description", "variants", "tuning", "version", "draws", "verify")
_PLACES = (("slaves", "path"), ("slaves", "modules"))


def fingerprint(plan: Plan) -> dict[str, str]:
    """Return each value of the scenario by its key. A file counts by its content, so that folders may move."""
    document = copy.deepcopy(plan.document)
    for key in document.files():
        if key[0] != "variants":
            document.put(key, document.digest(shipped.fmu_named(document.get(key))))
    return {
        dotted(key): str(value)
        for key, value in walk(document.data)
        if not isinstance(value, dict | list) and key[0] not in _WITHOUT_EFFECT and key[:3:2] not in _PLACES
    }


def refuse_if_impossible(plan: Plan) -> None:
    reasons = [f"'{m.slave.name}': {why}" for m in plan.members if (why := m.slave.why_no_state())]
    if reasons:
        raise InputError(f"the run's state cannot be kept. {'; '.join(reasons)}. Run it in one piece.")


@dataclass
class State:
    """`facts` holds the cycle `k`, the scenario, and what the recorder has written. `parts` are arrays by owner."""

    facts: dict[str, Any]
    parts: dict[str, dict[str, Any]]

    def save(self, folder: Path) -> None:
        about = {"format": FORMAT, "version": VERSION, "parts": list(self.parts), **self.facts}
        arrays = {f"{i}/{name}": array for i, part in enumerate(self.parts.values()) for name, array in part.items()}
        with replacing(folder / STATE) as draft, draft.open("wb") as file:
            np.savez(file, about=np.frombuffer(json.dumps(about, default=str).encode(), np.uint8), **arrays)


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(f"{folder / STATE}: is damaged ({cause}). Restore it from a copy, or run from the start.")


def edition_of(folder: Path | None) -> int:
    """Return the edition of the shipped files that the state in a folder was saved with. `load` reports any trouble."""
    with suppress(Exception), np.load(Path(folder or os.devnull, STATE), allow_pickle=False) as arrays:
        return int(json.loads(arrays["about"].tobytes()).get("edition", 1))
    return shipped.EDITION


def load(folder: Path, scenario: dict[str, str]) -> State:
    path = folder / STATE
    if not path.is_file():
        raise InputError(f"{folder}: holds no {STATE}. Give the folder of a run with --until or --checkpoint.")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            about = json.loads(arrays["about"].tobytes())
            if (about["format"], about["version"]) != (FORMAT, VERSION):
                raise InputError(
                    f"{path}: has format version {about['version']}; this release reads {VERSION}. Upgrade rgpm-cosim."
                )
            numbered: dict[str, dict[str, Any]] = defaultdict(dict)
            for name in arrays:
                numbered[name.partition("/")[0]][name.partition("/")[2]] = arrays[name]
            parts = {owner: numbered[str(i)] for i, owner in enumerate(about["parts"])}
        saved = dict(about["scenario"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(folder, "no archive of plain arrays" if "pickle" in str(error) else error) from None
    if changed := [key for key in saved | scenario if saved.get(key) != scenario.get(key)]:
        raise InputError(
            f"{path}: was saved with another scenario or FMU; these differ: {', '.join(changed[:5])}. "
            "Give the same scenario, files and options as before, or run from the start."
        )
    return State(about, parts)
