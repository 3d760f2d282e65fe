"""An FMU file: checked before anything is unpacked, and described without loading its code."""

import os
import re
import shutil
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import fmpy

from cosim import limits, shipped
from cosim.errors import InputError, SettingError, suggest
from cosim.fmi import platforms
from cosim.fmi.compiler import CPP_SUFFIXES, compile_sources
from cosim.fmi.zipped import Zipped
from rgpm.support.files import replacing
from rgpm.support.native.compiler import cache_folder
from rgpm.support.native.library import this_platform

_DESCRIPTION = "modelDescription.xml"

_DAE_MANIFEST = r"extra/[\w.-]*fmi-ls-dae/.*\.xml"
PREFERS_EXCHANGE = ", for rgpm-cosim"
"""Ends the `generationTool` of an FMU whose Model Exchange is to be taken unless the scenario chooses."""


class Archive(Zipped):
    """The FMU at a path, or the shipped one of that name."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self.path = Path(name) if os.path.isfile(name) else shipped.fmu_named(str(name))
        if not os.path.isfile(self.path):
            near = [*shipped.fmus(), *(path.name for path in self.path.parent.glob("*.fmu"))]
            raise SettingError(f"'{name}' is neither an FMU file nor a shipped FMU. {suggest(self.path.name, near)}")
        super().__init__(self.path)
        self.description = self._describe()
        self._found: dict[str, dict[str, str | None]] = {}
        self.fmi = int(self.description.fmiVersion[0])

    def _describe(self) -> Any:
        entry = self.entries.get(_DESCRIPTION)
        if entry is None:
            raise self.error("has no modelDescription.xml at its top, so it is no FMU. Export it again.")
        if entry.file_size > limits.MODEL_DESCRIPTION_BYTES:
            raise self.error(
                f"has a model description of over {limits.MODEL_DESCRIPTION_BYTES:,} bytes. Export fewer variables."
            )
        self._xml = self.read(_DESCRIPTION)
        if re.search(rb"""fmiVersion\s*=\s*["']1\.""", self._xml):
            raise self.error("is an FMI 1.0 FMU, which is not supported. Export it as FMI 2.0 or 3.0.")
        try:
            description = fmpy.read_model_description(self.path, validate=False)
            if description.fmiVersion[0] not in "23":
                raise ValueError(f"FMI version {description.fmiVersion}")
            return description
        except Exception as error:  # FMPy raises plain Exceptions, and whatever a missing attribute causes
            raise self.error(f"has a model description that cannot be read ({error}). Export it again.") from None

    @cached_property
    def _tree(self) -> ElementTree.Element:
        """The description, for what FMPy does not read of it."""
        return ElementTree.fromstring(self._xml)

    @cached_property
    def relative(self) -> dict[str, bool]:
        """The variables that say themselves whether they are differences. FMPy reads that only from types."""
        if b"relativeQuantity" not in self._xml.replace(b"\0", b""):
            return {}
        return {
            variable.get("name", ""): element.attrib["relativeQuantity"].strip() in ("true", "1")
            for variable in self._tree.findall("ModelVariables/*")
            for element in (variable, *variable)
            if "relativeQuantity" in element.attrib
        }

    @property
    def differentiates(self) -> bool:
        """Whether its Model Exchange gives directional derivatives. FMPy reads that only for FMI 2."""
        name = "providesDirectionalDerivative" if self.fmi == 2 else "providesDirectionalDerivatives"
        return any(x.get(name) in ("true", "1") for x in self._tree.findall("ModelExchange"))

    @property
    def platforms(self) -> list[str]:
        return sorted(
            {name.split("/")[1] for name in self.entries if name.startswith("binaries/") and name.count("/") > 1}
        )

    @property
    def is_ours(self) -> bool:
        return bool(self.description.generationTool == "rgpm-cosim")

    @property
    def by_openmodelica(self) -> bool:
        return self.fmi == 2 and (self.description.generationTool or "").startswith("OpenModelica")

    @cached_property
    def dae(self) -> int | bool:
        """Whether the FMU declares a DAE, or else the value reference of the switch that makes it one."""
        manifest = next((name for name in self.entries if re.fullmatch(_DAE_MANIFEST, name)), None)
        if manifest is None:
            return False
        switch = re.search(
            rb"""<(?:\w+:)?EnableDAE\w*\s[^>]*valueReference\s*=\s*["'](\d+)""", self.read(manifest, 2**24)
        )
        return int(switch[1]) if switch else True

    @property
    def has_sources(self) -> bool:
        return any(name.startswith("sources/") and name.endswith((".c", *CPP_SUFFIXES)) for name in self.entries)

    def interface(self, wanted: str) -> Any:
        """Return the description of Co-Simulation (`cs`), Model Exchange (`me`), or the first there is (`auto`)."""
        offered = {"cs": self.description.coSimulation, "me": self.description.modelExchange}
        first = "me" if (self.description.generationTool or "").endswith(PREFERS_EXCHANGE) else "cs"
        found = offered.get(wanted, offered[first] or offered["me"] or offered["cs"])
        if found is None:
            name = {"cs": "Co-Simulation", "me": "Model Exchange"}.get(wanted, "Co-Simulation or Model Exchange")
            raise self.error(f"does not offer {name}. Export it with that interface.")
        if not re.fullmatch(r"\w[\w.-]*", found.modelIdentifier or ""):
            raise self.error(
                f"has the model identifier '{found.modelIdentifier}', which is no C name. Export it again."
            )
        if self.library(found) is None and not self.has_sources:
            others = [f"{name.split('/')[1]} is for {cpu}" for name, cpu in self._candidates(found).items()]
            raise self.error(
                f"has no binary for this platform ({', '.join([this_platform(), *others])}) and no C sources; it has "
                f"binaries for: {', '.join(self.platforms) or 'none'}. Export it for this platform or with sources, or "
                "run it there."
            )
        return found

    def _candidates(self, interface: Any) -> dict[str, str | None]:
        """Return the libraries for this system, each with its processor if that is another."""
        file = f"{interface.modelIdentifier}{platforms.native_suffix()}"
        if file not in self._found:
            names = [f"binaries/{folder}/{file}" for folder in platforms.binary_folders(self.fmi)]
            heads = {name: self.read(name, platforms.HEADER_BYTES) for name in names if name in self.entries}
            self._found[file] = {name: platforms.other_processor(head) for name, head in heads.items()}
        return self._found[file]

    def library(self, interface: Any) -> str | None:
        return next((name for name, other in self._candidates(interface).items() if other is None), None)

    def unpack(self, interface: Any, folder: Path) -> Path:
        """Put the FMU's files into `folder`. Return its binary for this platform, compiled if need be."""
        if found := self.library(interface):
            self.extract(folder, without=("sources/", "documentation/"))
            return folder / found
        self.extract(folder)
        library = folder / "binaries" / platforms.binary_folders(self.fmi)[-1]
        library.mkdir(parents=True, exist_ok=True)
        library /= f"{interface.modelIdentifier}{platforms.native_suffix()}"
        cached = cache_folder() / f"{self.sha256[:32]}-{this_platform()}-{library.name}"
        if os.path.isfile(cached):
            return Path(shutil.copyfile(cached, library))
        try:
            compile_sources(folder / "sources", self.description, interface.modelIdentifier, library)
        except InputError as error:
            raise self.error(f"has no binary for this platform, and {error}") from None
        with suppress(OSError), replacing(cached) as draft:  # without a cache the FMU is compiled on each run
            shutil.copyfile(library, draft)
        return library
