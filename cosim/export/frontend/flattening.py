"""Flattens a model with rumoca. That happens in a child process, since some legal Modelica makes rumoca abort."""

import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.export.frontend.library import STANDARD_ADVICE, Library
from cosim.export.frontend.text import Text
from cosim.export.refusals import Unsupported, Wrong

Node = dict[str, Any]
_PATIENCE_SECONDS = 600
_CHILD = """
import json, sys, rumoca
model, file, *roots = json.load(sys.stdin)
try:
    answer = rumoca.Session(roots=roots).load(file, model=model).to_dict("flat")
except rumoca.RumocaError as error:
    notes = [note.message for name in sys.argv[1:] for note in rumoca.validate(name) if note.level == "error"]
    answer = {"error": str(error), "syntax": notes if "pars" in (type(error).__name__ + str(error)).lower() else []}
json.dump(answer, open("flat.json", "w"))
"""
_ITS_LIMITS = re.compile(
    r"unsupported|not supported|currently requires|unevaluable|failed in (ToDae|Flatten): (?!unbal)"
)


_VAGUE = re.compile(r"(resolve|parse) failed")
_FLUID_CONSTRUCTS = (
    "a construct that rumoca does not name, such as a field of a function's result or an array of records"
)


def _source_number(path: str) -> int:
    """rumoca names a file by the FNV-1a hash of its path."""
    number = 0xCBF29CE484222325
    for byte in path.encode():
        number = (number ^ byte) * 0x100000001B3 % 2**64
    return number


def _cause(message: str, folder: Path) -> str:
    """Return one of rumoca's errors without its stages and the places in our copies."""
    cause = re.sub(r"^.*?(failed in \w+|could not be compiled): | ?\[[^\]]*:\d+:\d+\]", "", message.splitlines()[0])
    return re.sub(r"unsupported (Flat semantic owner )?|( in)? canonical DAE", "", cause.replace(str(folder), ""))[:300]


@dataclass(frozen=True)
class Resolved:
    """What is known of a model that another compiler has flattened into plain names."""

    model: str
    names: dict[str, str]
    """What each plain name stands for."""
    fixed: set[str]
    """The parameters that are final, or have shaped the equations."""
    differences: set[str]
    """The variables with absoluteValue=false."""

    def restored(self, text: str, in_json: bool = False) -> str:
        def name(match: re.Match[str]) -> str:
            found = self.names.get(match[0], match[0])
            return json.dumps(found)[1:-1] if in_json else found

        return re.sub(r"\bq\d+_cosim\b", name, text)


class Flat:
    """`data` is rumoca's flat model."""

    def __init__(self, library: Library, resolved: Resolved | None = None) -> None:
        import rumoca  # noqa: F401  (so that a missing extra is named)

        self.library, self.resolved = library, resolved
        self.name = resolved.model if resolved else library.source.model
        with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
            folder = Path(scratch).resolve()
            self._copies = {str(folder / name): text for name, text in library.files.items()}
            for copy, text in self._copies.items():
                Path(copy).parent.mkdir(parents=True, exist_ok=True)
                Path(copy).write_bytes(library.pruned(text))
            self.data = self._flatten(folder)
        self._texts = {_source_number(copy): text for copy, text in self._copies.items()}

    def _flatten(self, folder: Path) -> Node:
        source = self.library.source
        file = next((copy for copy, text in self._copies.items() if text.path == source.file), None)
        if file is None:
            raise InputError(f"holds no class {source.model}. Name the class in full with --model.")
        roots = [str(root) for root in sorted(folder.iterdir()) if str(root) != file]
        with open(file, "ab") as copy:  # rumoca loads only the roots that this file names
            copy.write(b"\n// " + " ".join(Path(root).stem for root in roots).encode() + b"\n")
        own = [copy for copy, text in self._copies.items() if not text.is_standard]
        try:
            subprocess.run(
                [sys.executable, "-P", "-c", _CHILD, *own[:100]],
                input=json.dumps([source.model, file, *roots]).encode(),
                cwd=folder,
                env={key: text for key, text in os.environ.items() if key != "MODELICAPATH"},  # it has the copies
                capture_output=True,
                timeout=_PATIENCE_SECONDS,
                check=True,
            )
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
            place = not self.resolved and self._find(rb"\b(?:model|block|record|function|package|class)\s+extends\b")
            if place:
                raise Unsupported("`redeclare … extends`", place) from None
            raise Unsupported("this model: rumoca, its front end, stops on it", self.model_place) from None
        text = (folder / "flat.json").read_text("utf-8")
        answer: Node = json.loads(self.resolved.restored(text, True) if self.resolved else text)
        if "error" in answer and self.resolved:
            cause = _cause(answer["error"], folder)
            raise Unsupported(
                _FLUID_CONSTRUCTS if _VAGUE.search(cause) else f"what rumoca, which reads the flat text, calls: {cause}"
            )
        if "error" in answer:
            raise self._explained(answer["error"], answer["syntax"], folder)
        return answer

    def _find(self, pattern: bytes) -> str:
        """Return the first place that matches, in the model itself if possible."""
        name = self.library.source.identifier.encode()
        classes = sorted(self.library.classes(), key=lambda found: (found[0].name != name, found[1].is_standard))
        return next((text.place(m.start()) for _, text, code in classes if (m := re.search(pattern, code))), "")

    @property
    def model_place(self) -> str:
        return "" if self.resolved else self._find(rb"\b%s\b" % self.library.source.identifier.encode())

    def _explained(self, message: str, syntax: list[str], folder: Path) -> InputError:
        if self.library.lacks_standard() and (place := self._find(rb"\bModelica\b")) and not syntax:
            return InputError(f"{place}: needs the Modelica Standard Library. {STANDARD_ADVICE}")
        first, cause = message.splitlines()[0], _cause(message, folder)
        located = re.search(r"\[([^\[\]]*):(\d+):\d+\]", " ".join([*syntax, message]))
        text = located and next((t for copy, t in self._copies.items() if copy.endswith(located[1])), None)
        if located and text:
            place = f"{text.label}, line {located[2]}"
            cause = "the syntax is wrong here" if syntax else cause
        else:
            names = [name.rpartition(".")[2] for name in re.findall(r"[`']([A-Za-z_][\w.]*)[`']", cause)]
            found = (self._find(rb"\b%s\b" % name.encode()) for name in names)
            place = next(filter(None, found), "") or self._find(rb"\balgorithm\b" if "algorithm" in cause else rb"$^")
        place = place or self.model_place
        if _VAGUE.search(cause):
            return Unsupported(_FLUID_CONSTRUCTS, place)
        if _ITS_LIMITS.search(first):
            return Unsupported(f"what rumoca, its front end, calls: {cause}", place)
        return Wrong(f"rumoca cannot read this, though it may be legal: {cause}", place)

    def locate(self, span: Node | None) -> tuple[Text, int] | None:
        return (self._texts[span["source"]], span["start"]) if span and span["source"] in self._texts else None

    def place(self, span: Node | None) -> str:
        """Return a file and a line. In a flat text, which the user never sees, return the line's own words."""
        if (found := self.locate(span)) is None:
            return ""
        text, at = found
        if not self.resolved:
            return text.place(at)
        line = text.raw[text.raw.rfind(b"\n", 0, at) + 1 : text.raw.find(b"\n", at)].decode(errors="replace")
        return f"at `{self.resolved.restored(line[:400]).strip()[:70]}`"
