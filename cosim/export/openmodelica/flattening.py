"""Lets OpenModelica say what a model means.

It prints the model as Base Modelica: flat, with every modifier, redeclaration and `outer` resolved. That text holds
quoted names, which are made plain for rumoca and put back afterwards. OpenModelica's older listing of the same model
adds what Base Modelica leaves out: which parameters are fixed, and which values are differences.
"""

import logging
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError
from cosim.export.frontend.differences import Differences
from cosim.export.frontend.flattening import Resolved
from cosim.export.frontend.library import STANDARD_ADVICE, Library
from cosim.export.openmodelica import faults, session
from cosim.export.openmodelica.session import quoted
from rgpm.support.files import decode, read_bytes

LOG = logging.getLogger("cosim")
_AS_LISTING = "--showAnnotations --evaluateStructuralParameters=strictlyNecessary"  # the rest can be set
_AS_BASE_MODELICA = "--showAnnotations=false -f --frontendInline"
_OFFLINE = 'setModelicaPath(getModelicaPath() + "/.")'
"""It downloads its package index for any class that it misses, unless its libraries' folder is spelt another way."""
_NO_CAUSE = re.compile(r"([^\n]*, line \d+: )?(Warning|Notification): |Error: Failed to load package ")
_PLACE = re.compile(r"\[((?:[^\[\]\n]|\[[^\[\]\n]*\])+):(\d+):\d+-\d+:\d+:\w+\] ")
SUBSCRIPTS = re.compile(r"\[[^\]]*\]")
STRING = r'"(?:[^"\\]|\\.)*"'
_TOKENS = re.compile(rf"{STRING}|//[^\n]*|'((?:[^'\\]|\\.)*)'", re.DOTALL)
_DECLARATION = re.compile(
    r"^  ((?:(?:protected|final|parameter|constant|input|output|discrete) )*)(?:enumeration\([^)]*\)|[\w.]+) "
    r"((?:'(?:[^'\\]|\\.)*'|\[[^\]]*\]|[\w.])+)(.*);$",
    re.MULTILINE,
)
_FUNCTION = re.compile(r"^(  (?:(?:im)?pure )?function \w+.*\n)((?:    .*;\n)*)", re.MULTILINE)
_RESOURCES = """within ModelicaServices.ExternalReferences;
function loadResource
  input String uri;
  output String fileReference;
algorithm
  fileReference := OpenModelica.Scripting.uriToFilename(uri);
  annotation (__OpenModelica_EarlyInline=true);
end loadResource;"""
"""The standard library, as its authors ship it, leaves it to each tool how a `modelica://` address is found."""


@dataclass(frozen=True)
class Flattened:
    """`text` is the plain flat package, and `model` the class in it. Both are empty if it cannot be printed.

    `variables` are the names of all that varies. `files` holds the files that parameters name by a plain path.
    """

    text: str
    model: str
    variables: list[str]
    resolved: Resolved
    files: dict[str, Path]


def loading(library: Library) -> list[str]:
    """Return the calls that load the model and the libraries that it uses."""
    tops = {name.parts[0].removesuffix(".mo") for name in library.files}
    tops |= {"Complex", "ModelicaServices"} if "Modelica" in tops else set()
    calls = [_OFFLINE, "loadModel(Modelica)"] if library.lacks_standard() else [_OFFLINE]
    for name, unit in library.path.items():
        if name in tops and unit.is_dir():
            calls.append(f"loadFile({quoted(unit / 'package.mo')}, uses=false)")
        elif name in tops:  # as text, since OpenModelica reads only UTF-8
            calls.append(f"loadString({quoted(decode(read_bytes(unit), unit))}, {quoted(unit)}, uses=false)")
    if "ModelicaServices" in tops & library.path.keys():
        calls.append(f"loadString({quoted(_RESOURCES)})")
    # OpenModelica does not hand this annotation down to a derived type.
    calls += [
        f"addClassAnnotation({name}, annotate=absoluteValue(false))" for name in Differences(library).derived_types
    ]
    return [*calls, *library.amendments]


def complaint(messages: str, library: Library) -> str:
    """Return the compiler's whole error, with places as our other messages give them."""
    text = _PLACE.sub(lambda place: f"{library.source.label(Path(place[1]))}, line {place[2]}: ", messages)
    entries = re.split(r"\n(?=(?:[^\n]*, line \d+: )?(?:Error|Warning|Notification): )", text)
    lines = list(dict.fromkeys([entry for entry in entries if not _NO_CAUSE.match(entry)] or entries))
    if lines[1:] and lines[-1].endswith("not found in scope <top>."):  # an earlier error has kept it from loading
        lines.pop()
    elif library.lacks_standard() and "package Modelica" in messages:
        lines.append(f"The model needs the Modelica Standard Library. {STANDARD_ADVICE}")
    return "\n".join(lines)


def _with_protected(function: re.Match[str]) -> str:
    """Base Modelica tells a function's own variables only by their lack of `input` or `output`."""
    lines = function[2].splitlines(keepends=True)
    own = [line for line in lines if not re.match(r"\s*(?:input|output)\b|\s*$", line)]
    public = [line for line in lines if line not in own]
    return "".join([function[1], *public, "  protected\n", *own]) if own else function[0]


def _plain(base: str) -> tuple[str, dict[str, str]]:
    """Return Base Modelica with a plain name for each quoted one, and what each stands for."""
    plain: dict[str, str] = {}

    def renamed(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0].replace("\n", "\\n") if match[0].startswith('"') else ""
        return plain.setdefault(re.sub(r"\\(['\\])", r"\1", match[1]), f"q{len(plain)}_cosim")

    text = _FUNCTION.sub(_with_protected, _TOKENS.sub(renamed, base))
    return text, {new: old for old, new in plain.items()}


def instantiated(library: Library, *options: str) -> list[str]:
    """Return the flat model as it is printed after each of these options.

    Raises InputError, with all that OpenModelica says, if it refuses the model.
    """
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        folder, calls = Path(scratch).resolve(), loading(library)
        files = [folder / f"flat{i}.mo" for i in range(len(options))]
        for option, file in zip(options, files, strict=True):
            calls.append(f'setCommandLineOptions("{option}")')
            calls.append(f'writeFile("{file.name}", instantiateModel({library.source.model}))')
        messages = session.run(calls, folder, "flattening the model")
        texts = [file.read_text("utf-8", "replace") if file.exists() else "" for file in files]
    if not texts[0].strip():
        said = complaint(messages, library)
        if said.count("Error: ") == said.count("Error: Internal error") > 0:
            raise session.Crashed(f"OpenModelica failed: {said}")
        raise InputError(f"OpenModelica refuses the model:\n{said}")
    return texts


def declarations(listing: str, model: str) -> list[tuple[str, str, str]]:
    """Return each scalar's prefixes, its name, and the rest of its declaration."""
    body = listing[max(listing.rfind(f"class {model}"), 0) :]
    return _DECLARATION.findall(re.split(r"(?m)^(?:initial )?(?:equation|algorithm)$", body, maxsplit=1)[0])


def flatten(library: Library) -> Flattened:
    listing, base = instantiated(library, _AS_LISTING, _AS_BASE_MODELICA)
    source, declared = library.source, declarations(listing, library.source.model)
    faults.refuse_dropped_modifiers(library, [SUBSCRIPTS.sub("", element) for _, element, _ in declared])
    fixed, differences, files, variables = set(), set(), dict[str, Path](), list[str]()
    for prefixes, element, rest in declared:
        name = re.sub(r"\[[^\]]*\]$", "", element)
        if not re.search(r"parameter|constant", prefixes) and "'" not in name:
            variables.append(name)
        if "absoluteValue = false" in rest:
            differences.add(name)
        if "final parameter" in prefixes:
            fixed.add(name)
        if "parameter" in prefixes and "final" not in prefixes and (path := re.match(r' = "([^"\\]+\.\w+)"', rest)):
            if found := [place / path[1] for place in (source.file.parent, Path.cwd()) if (place / path[1]).is_file()]:
                files[element] = found[0]
            elif "file" in name.rpartition(".")[2].lower():
                LOG.warning(
                    "%s names %s, which does not exist here, and so is not packed into the FMU.", element, path[1]
                )
    text, names = _plain(base)
    closings = re.search(r"end (\w+);\s*end (\w+);\s*\Z", text[-200:])  # the model is the package's last class
    model = f"{closings[2]}.{closings[1]}" if closings else ""
    return Flattened(text, model, variables, Resolved(source.model, names, fixed, differences), files)
