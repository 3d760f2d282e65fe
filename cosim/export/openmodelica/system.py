"""Takes over a model that the user has set up in OMPython: its libraries, and the values that were set.

The user's session is only asked. Our own `omc` loads the same files, and has to arrive at the same flat model.
"""

import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from cosim.errors import InputError
from cosim.export.frontend.library import Library
from cosim.export.frontend.source import Source
from cosim.export.openmodelica.flattening import STRING, SUBSCRIPTS, declarations, instantiated
from cosim.export.openmodelica.session import quoted

_PACKAGE = "AsSetInOMPython"
_LITERAL = rf"{STRING}|[-+.\w]+"
_BINDING = re.compile(rf"(?:\((?:{STRING}|[^\"])*?\))? = ({_LITERAL})(?: {STRING})?$")
_START = re.compile(rf"\((?:{STRING}|[^\"])*?\bstart = ({_LITERAL})[,)]")


@runtime_checkable
class ModelicaSystem(Protocol):
    """OMPython's `ModelicaSystemOMC`, or its `ModelicaSystem`."""

    def get_model_name(self) -> str: ...

    def sendExpression(self, expr: str, parsed: bool = True, raise_on_error: bool = True) -> Any: ...


def _text(system: ModelicaSystem, call: str) -> str:
    answer = system.sendExpression(call, parsed=False, raise_on_error=False)
    return re.sub(r'\\(["\\])', r"\1", answer.strip()[1:-1])


def _loaded(system: ModelicaSystem, folder: Path) -> Library:
    """A class that has no file is written into `folder`."""
    model, path = system.get_model_name(), {}
    for name in system.sendExpression("getClassNames()"):
        if not (file := Path(_text(system, f"getSourceFile({name})"))).is_file():
            (file := folder / f"{name}.mo").write_text(_text(system, f"list({name})"), "utf-8")
        path[name] = file.parent if file.name == "package.mo" else file
    file, root = Path(_text(system, f"getSourceFile({model})")), path[model.partition(".")[0]]
    # setParameterValue() changes the class in the session, and not in its file.
    text, package = _text(system, f"list({model})"), model.rpartition(".")[0]
    anew = f"loadString({quoted(f'within {package}; {text}')}, {quoted(file)}, uses=false)"
    amendment = f"if list({model}) <> {quoted(text)} then {anew}; end if"
    return Library(Source(file if file.is_file() else root, root, model), path, [amendment])


def _values(listing: str, model: str) -> dict[str, str]:
    """Return each parameter's value, and as NAME.start each variable's. One that is an expression is empty."""
    values = {}
    for prefixes, element, rest in declarations(listing, model):
        name, pattern = (element, _BINDING) if "parameter" in prefixes else (f"{element}.start", _START)
        values[name] = found[1] if (found := pattern.match(rest)) else ""
    return values


def _literal(given: str, before: str) -> str:
    """OMPython keeps a value as Python prints it."""
    if before.startswith('"'):
        return quoted(given)
    if before in ("true", "false"):
        return {"1": "true", "0": "false"}.get(given, given.lower())
    return given


def _array(elements: list[tuple[list[str], str]]) -> str:
    """Return a Modelica value from its elements, each with its subscripts. A scalar has none."""
    if not elements[0][0]:
        return elements[0][1]
    rows = itertools.groupby(elements, key=lambda element: element[0][0])
    return "{" + ", ".join(_array([(index[1:], value) for index, value in row]) for _, row in rows) + "}"


def _modifier(name: str, values: Mapping[str, str]) -> str:
    """Modelica sets an array only as a whole, so the other elements are repeated."""
    elements = {element: value for element, value in values.items() if SUBSCRIPTS.sub("", element) == name}
    for element, value in elements.items():
        if not re.fullmatch(_LITERAL, value):
            raise InputError(f"{name} cannot be set, since {element} has no plain value. Set it in the model.")
    indexed = [(re.findall(r"[\[,]([^\],]+)", element), value) for element, value in elements.items()]
    return f"{name} = {_array(indexed)}"


def _modified(system: ModelicaSystem, library: Library, modifiers: list[str], folder: Path) -> Library:
    """Return a model of the same name, description and experiment, which extends the user's."""
    model, name = library.source.model, library.source.identifier
    description = quoted(_text(system, f"getClassComment({model})"))
    text = f"model {name} {description} extends .{model}({', '.join(modifiers)});"
    if system.sendExpression(f"isExperiment({model})"):
        start, stop, tolerance, _, interval = system.sendExpression(f"getSimulationOptions({model})")
        times = f"StartTime={start}, StopTime={stop}, Interval={interval}"
        text += f" annotation(experiment({times}, Tolerance={tolerance}));"
    (file := folder / f"{_PACKAGE}.mo").write_text(f"package {_PACKAGE} {text} end {name}; end {_PACKAGE};", "utf-8")
    source = Source(library.source.file, file, f"{_PACKAGE}.{name}")
    return Library(source, library.path | {_PACKAGE: file}, library.amendments)


def _is_same(wanted: str, found: str) -> bool:
    try:
        return math.isclose(float(wanted), float(found), rel_tol=1e-14)
    except ValueError:
        return wanted == found


def adopt(system: ModelicaSystem, folder: Path) -> Library:
    """Return the model as OMPython would simulate it, or refuse. `folder` has to last as long as the export."""
    model = system.get_model_name()
    if not system.sendExpression(f"existClass({model})"):
        raise InputError("OMPython has not loaded this class. Give it the model's file or its library.")
    theirs = _text(system, f"instantiateModel({model})")
    library = _loaded(system, folder)
    if instantiated(library, "")[0].strip() != theirs.strip():
        raise InputError(
            "in OMPython's session the model is not what its files say. Write each class that you have changed there "
            "to its file, with save(), and leave out the options that change how a model is flattened."
        )
    values, wanted = _values(theirs, model), {}
    for element, given in system._override_variables.items():  # type: ignore[attr-defined]  # no method tells these
        if (name := element if element in values else f"{element}.start") not in values:
            raise InputError(f"{element} was set in OMPython, but the model declares no such variable.")
        if re.fullmatch(r"[A-Za-z_]\w*(\.\w+)+", values[name]):
            raise InputError(f"{element} is an enumeration, which OMPython sets by number. Use setParameterValue().")
        wanted[name] = _literal(given, values[name])
    if not wanted:
        return library
    names = dict.fromkeys(SUBSCRIPTS.sub("", element) for element in wanted)
    library = _modified(system, library, [_modifier(name, values | wanted) for name in names], folder)
    reached = _values(instantiated(library, "")[0], library.source.model)
    for name, value in wanted.items():
        if not _is_same(value, reached.get(name, "")):
            raise InputError(f"the FMU would not have {name} = {value}, as was set in OMPython. Set it in the model.")
    return library
