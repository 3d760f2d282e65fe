"""Writes controller.h and controller.c. The laws are the kernels' own headers, which are copied beside them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, count
from typing import Any

from cosim.deploy.memory import Memory
from cosim.deploy.rendering import c_real, render, with_prefix
from cosim.deploy.selection import Selection
from cosim.deploy.stored import Entry, StoredBlock
from cosim.errors import InputError
from cosim.master.planning.ends import Connection, End

_RESERVED = re.compile(
    r"auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|inline|int|long|register"
    r"|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile|while|asm|typeof"
    r"|bool|true|false|new|delete|class|this|template|operator|private|public|protected|virtual|and|or|not|xor|try"
    r"|linux|unix|i386|errno|std\w+|math_\w+|[A-Z]{3}[A-Z\d_]*|(M|FP|L|P|NL)_[A-Z\d_]{2,}\w*|M_E\w*"
)
_CODE = re.compile(r"^(?:static inline|KERNEL) (?:.*\}$|(?:.*\n)+?\}$)\n|^static const .*;\n", re.MULTILINE)
"""A function or a table, at the top level of a header."""


def _identifiers(names: Iterable[str]) -> dict[str, str]:
    """Return a C name for each, which is no keyword or macro and differs from all others."""
    found: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:48]
        plain = f"x_{plain}" if not plain[:1].isalpha() or _RESERVED.fullmatch(plain) else plain
        candidates = chain([plain], (f"{plain}_{i}" for i in count(2)))
        found[next(candidate for candidate in candidates if candidate not in found)] = name
    return {name: identifier for identifier, name in found.items()}


def _headers(selection: Selection, precision: str) -> dict[str, str]:
    """Return the text of each header that the slaves need, after those that it includes."""
    found: dict[str, str] = {}
    for layout in sorted((slave.layout for slave in selection.slaves.values()), key=lambda layout: layout.name):
        for name, text in layout.library.headers_for(layout.kernel("output")).items():
            if found.setdefault(name, text) != text:
                raise InputError(f"two packages have a header {name}. Deploy their slaves apart, with --slave.")
            code = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.DOTALL)
            if precision == "single" and name != "kernel.h" and re.search(r"\b(double|int64_t)\b", code):
                raise InputError(f"{name} is not written in `real` and `integer`. Deploy it in double precision.")
    return found


def _for_any_program(name: str, text: str, precision: str) -> str:
    """Return a kernel's header with a guard that holds across folders, and with its C99 code hidden from C++."""
    guard = re.sub(r"\W", "_", f"RGPM_{precision}_{name}").upper()
    code = _CODE.sub(lambda match: f"#ifndef __cplusplus\n{match[0]}#endif\n", text.replace("#pragma once\n", ""))
    joined = re.sub(r"#endif\n((?:\n|/\*(?:[^*]|\*(?!/))*\*/\n)*)#ifndef __cplusplus\n", r"\1", code)
    return f"#ifndef {guard}\n#define {guard}\n{joined}\n#endif\n"


class CSource:
    """`inputs`, `outputs` and `slaves` give the names in C. The templates call the methods."""

    def __init__(self, selection: Selection, precision: str, machine: str) -> None:
        self.selection, self.precision, self.memory = selection, precision, Memory()
        self.block, self.headers = StoredBlock(selection, precision, machine), _headers(selection, precision)
        self.inputs = _identifiers(end.name for end in selection.inputs)
        self.outputs = _identifiers(end.name for end in selection.all_outputs)
        self.slaves = {name: f"s{i}_{c}" for i, (name, c) in enumerate(_identifiers(selection.slaves).items(), 1)}
        for name, slave in selection.slaves.items():
            self.memory.add(slave.block, self.slaves[name])
        self._direct: dict[str | None, list[Connection]] = defaultdict(list)
        for connection in (c for c in selection.connections if c.target.port.direct):
            self._direct[connection.target.owner].append(connection)

    def field(self, name: str) -> str:
        """Return where a slave's port or parameter lies in the struct."""
        owner, _, port = name.partition(".")
        return f"{self.slaves[owner]}.{self.selection.slaves[owner].layout.field(port)}"

    def place(self, end: End) -> str:
        """Return where a signal is read, in a struct with the members `out` and `controller`."""
        return f"out.{self.outputs[end.name]}" if end.name in self.outputs else f"controller.{self.field(end.name)}"

    def stored_at(self, entry: Entry) -> str:
        """Return the number or the array that an entry of the stored block holds."""
        if not entry.name.startswith("map "):
            return f"c->{self.field(f'{entry.slave}.{entry.name}')}"
        learner: Any = self.selection.slaves[str(entry.slave)]
        state, part = learner.model.state, entry.name.removeprefix("map ")
        return f"{self.memory.name_of(state)}.samples" if part == "samples" else self.memory.name_of(state[part])

    def copy(self, c: Connection) -> str:
        name = c.source.name
        value = f"in->{self.inputs[name]}" if name in self.inputs else f"c->{self.field(name)}"
        gain = f"{c_real(c.gain)} * " if c.gain != 1 else ""
        offset = f" + {c_real(c.offset)}" if c.offset else ""
        return f"c->{self.field(c.target.name)} = {gain}{value}{offset};"

    def call(self, name: str, part: str) -> list[str]:
        """Return the statements that call a slave's "output", with the inputs which that needs, or its "advance"."""
        call = f"{self.selection.slaves[name].layout.kernel(part)}(&c->{self.slaves[name]});"
        return [*map(self.copy, self._direct[name]), call] if part == "output" else [call]

    def files(self, prefix: str = "") -> dict[str, str]:
        texts = {name: _for_any_program(name, text, self.precision) for name, text in self.headers.items()}
        for name in ("controller.h", "controller.c"):
            texts[with_prefix(name, prefix)] = render(f"{name}.jinja", prefix, source=self, selection=self.selection)
        return texts

    def readme(self, proof: str, prefix: str) -> str:
        """Return the page that goes with these files."""
        slaves, sections = self.selection.slaves, []
        about = {f"{name}.{port.name}": port.about for name, s in slaves.items() for port in s.layout.outputs}
        for name, slave in slaves.items():
            if slave.readme_section:
                out = {port: self.outputs[f"{name}.{port}"] for port in slave.outputs}
                sections.append(render(slave.readme_section, prefix, slave=slave, out=out))
        shown = {"proof": proof, "about": about, "sections": sections}
        return render("README.md.jinja", prefix, source=self, selection=self.selection, **shown)
