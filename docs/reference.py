"""A MkDocs hook that writes the reference from the code."""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from typing import Any

from mkdocs.structure.files import File
from pydantic import BaseModel
from typer.main import get_command

import cosim
import rgpm
from cosim import registry
from cosim.devices import opcua, registers
from cosim.scenario import model


def python() -> Iterator[str]:
    yield "# Functions and classes\n\n`help()` shows the same text."
    for package in (cosim, rgpm):
        for name in (name for name in dir(package) if name != "gym"):
            found = getattr(package, name)
            if package is cosim or name != "InputError":
                yield f"::: {found.__module__}.{found.__name__}\n    options: {{heading: {package.__name__}.{name}, toc_label: {package.__name__}.{name}}}"  # noqa: E501
    yield "::: rgpm.reference"


def commands() -> Iterator[str]:
    yield "# Commands"
    for program in ("cosim", "rgpm"):
        group: Any = get_command(import_module(f"{program}.cli").app)
        for name, command in group.commands.items():
            labels = {p: p.opts[0] if p.opts[0][0] == "-" else p.metavar or p.name.upper() for p in command.params}
            rows = [f"| `{label}` | {getattr(p, 'help', None) or ''} |" for p, label in labels.items()]
            yield f"## {program} {name}\n\n{command.help}"
            yield "\n".join(["| argument | meaning |", "|---|---|", *rows]) * bool(rows)


def _described(kind: type) -> dict[str, str]:
    """Return the docstring behind each field."""
    found = {}
    for base in (base for base in kind.__mro__ if base.__module__.startswith("cosim")):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
        for field, text in pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = " ".join(text.value.value.split())
    return found


def keys() -> Iterator[str]:
    yield "# Scenario keys\n\n[Writing a scenario](../scenarios.md) shows how they work together."
    sections: dict[str, type[BaseModel]] = {
        "The top level": model.Scenario, "A slave": model.SlaveSpec, "A signal": model.SignalSpec,
        "A phase": model.PhaseSpec, "record": model.RecordSpec, "A metric": model.MetricSpec,
        "A fault": model.FaultSpec, "A requirement": model.RequirementSpec, "verify": model.VerifySpec,
        "tuning": model.TuningSpec, "fit": model.FitSpec,
        "A Modbus device": registers.Settings, "A Modbus value": registers.Register,
        "An OPC UA device": opcua.Settings, "An OPC UA value": opcua.Node,
    }  # fmt: skip
    for title, kind in sections.items():
        texts, rows = _described(kind), [f"## {title}\n\n| key | default | meaning |\n|---|---|---|"]
        for name, field in kind.model_fields.items():
            default = "required" if field.is_required() else field.get_default(call_default_factory=True)
            shown = "" if default in (None, {}, []) or isinstance(default, BaseModel) else default
            rows.append(f"| `{field.alias or name}` | {shown} | {texts.get(name, '')} |")
        yield "\n".join(rows)


def slaves() -> Iterator[str]:
    yield "# Built-in slaves\n\nAn input that is not connected can be set under `parameters`."
    for name in registry.slave_types():
        table = cosim.inspect(name)
        text, fields = table.attrs["Description"], table.to_dict("records")
        yield f"## {name}\n\n{text}"
        rows = ["| | name | unit | default | range | meaning |\n|---|---|---|---|---|---|"]
        cells = ((field | {"name": f"`{field['name']}`"}).values() for field in fields)
        yield "\n".join(rows + ["| " + " | ".join(cell.replace("|", "&#124;") for cell in row) + " |" for row in cells])


def on_files(files: Any, config: Any) -> Any:
    for page in (python, commands, keys, slaves):
        files.append(File.generated(config, f"reference/{page.__name__}.md", content="\n\n".join(page())))
    return files
