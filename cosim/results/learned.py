"""The files of what a run has learned: its maps, and learned.yaml."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import rgpm
from cosim.results.formats import LEARNED
from cosim.scenario.writer import dump
from rgpm.support.files import write_text


def _slug(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name)[:40]


class MapFiles:
    """Writes maps into a folder, and names them in `listed`, which is the summary's entry `maps`."""

    def __init__(self, folder: Path, listed: dict[str, Any]) -> None:
        self._folder, self._listed = folder, listed
        self._samples = {
            name: rgpm.load(folder / [*entry["phases"].values()][-1]["map"]).samples
            for name, entry in listed.items()
            if "phases" in entry
        }

    def snapshot(self, name: str, phase: str, maps: dict[str, Any]) -> None:
        """Keep a learner's maps if it has learned in this phase."""
        if maps and maps[""].samples > self._samples.get(name, 0):
            self._samples[name] = maps[""].samples
            number = 1 + sum(len(entry.get("phases", ())) for entry in self._listed.values())
            stem = f"maps/{number}-{_slug(name)}-{_slug(phase)}"
            files = {label or "map": f"{stem}-{label}.json" if label else f"{stem}.json" for label in maps}
            for learned, file in zip(maps.values(), files.values(), strict=True):
                learned.save(self._folder / file)
            self._listed.setdefault(name, {}).setdefault("phases", {})[phase] = files

    def final(self, maps: Mapping[str, Any]) -> None:
        for i, (name, learned) in enumerate(maps.items()):
            file = f"maps/final-{i + 1}-{_slug(name)}.json" if i else "map.json"
            learned.save(self._folder / file)
            self._listed.setdefault(name, {})["final"] = file


def learned_slaves(summary: Mapping[str, Any], files: Mapping[str, str]) -> dict[str, Any]:
    """Return the `slaves` of a scenario that goes on from what a run has learned. `files` names each one's map."""
    return {
        name: {"parameters": values | ({"map": files[name]} if name in files else {})}
        for name, values in summary.get("learned", {}).items()
    }


def write_learned(folder: Path, summary: Mapping[str, Any]) -> None:
    finals = {name: files["final"] for name, files in summary["maps"].items() if "final" in files}
    if slaves := learned_slaves(summary, finals):
        advice = "# What this run has learned. To go on from it, list this file after the scenario under `extends`.\n"
        write_text(folder / LEARNED, advice + dump({"version": 1, "slaves": slaves}))
