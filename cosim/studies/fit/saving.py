"""Writes a fit: NAME_fitted.yaml, and beside it a folder of that name with the maps, the figures and the report."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.api.arguments import File
from cosim.errors import InputError
from cosim.results.fitted import Fitted
from cosim.results.folder import OutputFolder
from cosim.results.writer import write_json
from cosim.scenario.derived import derived_scenario
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike
from cosim.scenario.writer import dump, path_from
from cosim.slaves.served_map import FIXED_BY_A_MAP
from cosim.studies.fit.problem import Problem
from rgpm.support.files import write_text

_MARK = "# Written by cosim fit."
_FILES = ("summary.json", "fit.csv", "fit.png", "report.html", "scenario.yaml")


def map_settings(name: str, file: File) -> dict[str, Any]:
    """Return the parameters with which a slave serves a saved map."""
    return {f"{name}.{key}": None for key in (*FIXED_BY_A_MAP, "prior")} | {f"{name}.map": os.fspath(file)}


class Destination:
    """An earlier fit in the same place is moved aside. Any other file is replaced only with `overwrite`."""

    def __init__(
        self, scenario: ScenarioLike, document: Document, is_changed: bool, out: File | None, overwrite: bool
    ) -> None:
        if out is not None and Path(out).suffix.lower() not in (".yaml", ".yml"):
            out = Path(out, f"{document.name}_fitted.yaml")
        self._base, self._overwrite = document, overwrite
        if isinstance(scenario, Mapping | Document):
            self.path = Path(out or "")
        else:
            self.path, extends = derived_scenario(scenario, "fitted", out, overwrite=True)
            self._base = document if is_changed else Document(document.name, {"extends": extends})
        if self.path.resolve() in {origin.file for origin in document.origins.values()}:
            raise InputError(f"{self.path}: the scenario is made of this file. Choose another --out.")
        if self.path.exists() and not overwrite and not self.path.read_bytes().startswith(_MARK.encode()):
            raise InputError(f"{self.path}: already exists. Choose another file with --out, or add --overwrite.")
        self.folder = self.path.with_suffix("")
        self._maps = {name: f"maps/{_file_name(name)}.json" for name in document.data["fit"].get("maps", ())}
        replaced = [file for name in (*_FILES, *self._maps.values()) if (file := self.folder / name).exists()]
        for key in document.files():
            if Path(document.get(key)).resolve() in map(Path.resolve, replaced):
                raise document.error(key, "this fit would replace that file. Choose another --out.")
        summary = self.folder / "summary.json"
        if replaced and not (summary.is_file() and b'"undetermined":' in summary.read_bytes()):
            raise InputError(f"{replaced[0]}: would be replaced, and is not from an earlier fit. Choose another --out.")
        with OutputFolder(self.folder):  # a folder that cannot be written is refused before the search
            pass
        with suppress(OSError):
            self.folder.rmdir()

    def write(self, problem: Problem, fitted: Fitted, plots: bool) -> None:
        with OutputFolder(self.folder) as folder:
            if self.path.exists():
                self.path.replace(self.folder / "scenario.yaml")
            folder.set_aside([*_FILES, *self._maps.values()], quietly=self._overwrite)
            fitted.path, fitted.folder = self.path, self.folder
            files = {name: self.folder / file for name, file in self._maps.items()}
            for name, file in files.items():
                fitted.maps[name].save(file)
            write_text(self.path, self._scenario(problem, fitted, files))
            write_json(self.folder / "summary.json", fitted.summary)
            fitted.write_samples(self.folder / "fit.csv")
            if self._overwrite:
                folder.drop_earlier()
            if plots:
                fitted.write_report(self.folder)

    def _scenario(self, problem: Problem, fitted: Fitted, files: Mapping[str, Path]) -> str:
        """What has converged is no longer open to a fit, which would count the same data twice."""
        values: dict[str | None, dict[str, Any]] = {None: {}}
        for row in fitted.summary["parameters"].values():
            own = row["run"] if row["run"] in (*problem.spec.train, *problem.spec.test) else None
            values.setdefault(own, {})[row["key"]] = row["value"]
        for name, file in files.items():
            place = path_from(self.path.parent, file)
            values[None] |= map_settings(name, place) if fitted.converged else {f"{name}.map": place}
        runs = {run.name: run for run in (*problem.train, *problem.test)}
        changes = problem.train[0].changes(values.pop(None))
        for name, settings in problem.undelayed.items():
            changes.setdefault("slaves", {}).setdefault(name, {}).update(settings)
        changes["variants"] = {name: runs[str(name)].changes(own) for name, own in values.items()}
        changes["fit"] = dict.fromkeys(("parameters", "maps") if fitted.converged else ())
        changes = {key: value for key, value in changes.items() if value}
        if "extends" in self._base.data:
            data = self._base.data | changes
        else:
            whole = self._base.merged(Document(self._base.name, changes))
            for key in (key for key in whole.files() if os.path.isabs(whole.get(key))):
                whole.get(key[:-1])[key[-1]] = path_from(self.path.parent, Path(whole.get(key)))
            data = whole.data
        state = "" if fitted.converged else " It has NOT converged: these are the best values so far."
        return f"{_MARK}{state}\n{dump({'version': 1} | data)}"


def _file_name(name: str) -> str:
    return "".join(c if c.isalnum() or c in "_-" else f"%{ord(c):02x}" for c in name)
