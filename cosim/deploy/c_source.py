"""Writes controller.h and controller.c. The laws are the kernels' own headers, which are copied beside them."""

import hashlib
import re
from string import Template

from cosim.control.served_map import ServedMap
from cosim.deploy.memory import Memory
from cosim.deploy.selection import Selection, Setting, identifiers
from cosim.export.backend.literals import c_comment, c_number
from cosim.master.planning.ends import Connection, End
from cosim.native import LIBRARY

_HEADER = """\
/* A controller from rgpm-cosim, in C99. README.md tells how to call it. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

$includes

#ifdef __cplusplus
extern "C" {
#endif

#define CONTROLLER_STEP_SECONDS $step

/* A measurement that is lost is NAN. */
typedef struct {
$inputs
} ControllerInputs;

typedef struct {
$outputs
} ControllerOutputs;

/* All state. It points into itself: after copying it, call controller_relink on the copy. */
typedef struct {
    int64_t cycle;
$members
} Controller;

/* What has been learned. It holds no pointer, so it can lie in retained memory or in a file. */
typedef struct {
    uint64_t layout, checksum;
    double values[$learned];
} ControllerLearned;

void controller_init(Controller *c);
void controller_relink(Controller *c);

/* Call once every CONTROLLER_STEP_SECONDS. */
void controller_step(Controller *c, const ControllerInputs *in, ControllerOutputs *out);

/* Gives the outputs that controller_step would, without taking the step. */
void controller_preview(Controller *c, const ControllerInputs *in, ControllerOutputs *out);

void controller_store(const Controller *c, ControllerLearned *learned);

/* Call after controller_init. Returns 0 and changes nothing if `learned` is damaged or from another map.
 * It also takes a block that an earlier release has stored. */
int controller_restore(Controller *c, const ControllerLearned *learned);

#ifdef __cplusplus
}
#endif

#endif
"""
_SOURCE = """\
#include "controller.h"

/* Each version of the stored block adds values behind those of the one before. */
#define STORED_VERSIONS $version
static const struct {
    uint64_t layout;
    unsigned long count;
} STORED[STORED_VERSIONS] = {$versions};

$tables

void controller_relink(Controller *c) {
    (void)c;
$links
}

void controller_init(Controller *c) {
    for (unsigned long i = 0; i < sizeof *c; i++) ((unsigned char *)c)[i] = 0;
$starts
    controller_relink(c);
}

void controller_preview(Controller *c, const ControllerInputs *in, ControllerOutputs *out) {
    (void)in, (void)out;
$outputs
}

void controller_step(Controller *c, const ControllerInputs *in, ControllerOutputs *out) {
    controller_preview(c, in, out);
$advances
    c->cycle++;
}

/* FNV-1a */
static uint64_t checksum_of(const ControllerLearned *learned, int version) {
    uint64_t sum = UINT64_C(0xCBF29CE484222325);
    for (unsigned long i = 0; i < STORED[version - 1].count * sizeof(double); i++)
        sum = (sum ^ ((const unsigned char *)learned->values)[i]) * UINT64_C(0x100000001B3);
    return sum;
}

void controller_store(const Controller *c, ControllerLearned *learned) {
    (void)c;
    learned->values[0] = STORED_VERSIONS;
$stores
    learned->layout = STORED[STORED_VERSIONS - 1].layout;
    learned->checksum = checksum_of(learned, STORED_VERSIONS);
}

int controller_restore(Controller *c, const ControllerLearned *learned) {
    (void)c;
    int version = STORED_VERSIONS;
    while (version && learned->layout != STORED[version - 1].layout) version--;
    if (!version || learned->checksum != checksum_of(learned, version)) return 0;
$restores
    return 1;
}
"""
_PUBLIC = re.compile(
    r"\b(?:controller(?=_(?:init|relink|step|preview|store|restore)\b|\.[ch]\b)|Controller(?=(?:Inputs|Outputs|Learned)?\b)"
    r"|CONTROLLER(?=_H\b|_STEP_SECONDS\b))"
)
_CODE = re.compile(r"^(?:static inline|KERNEL) (?:.*\}$|(?:.*\n)+?\}$)\n|^static const .*;\n", re.MULTILINE)
"""A function or a table, at the top level of a header."""


def _body(lines: list[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)


def with_prefix(text: str, prefix: str) -> str:
    """Put a prefix before each public name of the deployed C, in that name's own style."""
    styles = {
        "controller": f"{prefix.lower()}_",
        "Controller": prefix.title().replace("_", ""),
        "CONTROLLER": f"{prefix.upper()}_",
    }
    return _PUBLIC.sub(lambda match: styles[match[0]] + match[0], text) if prefix else text


def _for_any_program(name: str, text: str) -> str:
    """Return a kernel's header with a guard that holds across folders, and with its C99 code hidden from C++."""
    guard = f"RGPM_{name.upper().replace('.', '_')}"
    code = _CODE.sub(lambda match: f"#ifndef __cplusplus\n{match[0]}#endif\n", text.replace("#pragma once\n", ""))
    joined = re.sub(r"#endif\n((?:\n|/\*(?:[^*]|\*(?!/))*\*/\n)*)#ifndef __cplusplus\n", r"\1", code)
    return f"#ifndef {guard}\n#define {guard}\n{joined}\n#endif\n"


class CSource:
    def __init__(self, selection: Selection) -> None:
        self._selection, self.memory = selection, Memory()
        self.inputs, self.outputs = (
            identifiers(end.name for end in ends) for ends in (selection.inputs, selection.outputs)
        )
        self.slaves = {
            name: f"s{i}_{plain}" for i, (name, plain) in enumerate(identifiers(selection.slaves).items(), 1)
        }
        for name, slave in selection.slaves.items():
            self.memory.add(slave.block, self.slaves[name])
        self._stores: list[str] = []
        self._restores: list[str] = []
        self.learned, self._layout = 1, hashlib.sha256()
        self.stored = ["the version of this format"]
        """What the stored block holds, in its order."""
        self._versions: list[tuple[str, int]] = []
        for version in range(1, max([1, *(v for s in selection.slaves.values() for v in s.retained.values())]) + 1):
            self._restores += [f"if (version < {version}) return 1;"] * (version > 1)
            for slave in selection.slaves.values():
                if isinstance(slave, ServedMap) and version == 1:
                    self._keep(slave)
                for name in (name for name, since in slave.retained.items() if since == version):
                    place, field = f"learned->values[{self.learned}]", f"c->{self.field(f'{slave.name}.{name}')}"
                    self._layout.update(name.encode())
                    self._stores.append(f"{place} = {field};")
                    self._restores.append(f"{field} = {place};")
                    self.stored.append(f"{slave.name}.{name}")
                    self.learned += 1
            self._versions.append((self._layout.hexdigest()[:16], self.learned))

    def field(self, name: str) -> str:
        """Return where a slave's port or parameter lies in the struct."""
        owner, _, port = name.partition(".")
        return f"{self.slaves[owner]}.{self._selection.slaves[owner].layout.field(port)}"

    def setting(self, setting: Setting) -> str:
        return self.field(setting.name)

    def _keep(self, slave: ServedMap) -> None:
        state, at, name_of = slave.model.state, self.learned, self.memory.name_of
        self._layout.update(
            repr(
                [slave.model.settings[key] for key in ("ranges", "points", "length_scale", "sigma_k", "prior_mean")]
            ).encode()
        )
        self._stores.append(f"learned->values[{at}] = (double){name_of(state)}.samples;")
        self._restores.append(f"{name_of(state)}.samples = (int64_t)learned->values[{at}];")
        at += 1
        for array in (state["weights"], state["root"]):
            self._stores.append(f"assign(learned->values + {at}, {name_of(array)}, {array.size});")
            self._restores.append(f"assign({name_of(array)}, learned->values + {at}, {array.size});")
            at += array.size
        for path, follower in slave.block.reachable().items():
            if path.endswith((".anchor", ".plain")):
                self._restores.append(
                    f"assign({name_of(follower)}, {name_of(state['weights'])}, {state['weights'].size});"
                )
        served = name_of(slave.block["served"])
        self._restores += [f"{served}.value = NAN;", f"served_publish(&{served});"]
        self.stored.append(f"the map of {slave.name}: its samples, weights and root ({at - self.learned} values)")
        self.learned = at

    def _copy(self, c: Connection) -> str:
        source = (
            f"in->{self.inputs[c.source.name]}" if c.source.name in self.inputs else f"c->{self.field(c.source.name)}"
        )
        scaled = source if c.gain == 1 else f"{c_number(c.gain)} * {source}"
        return f"c->{self.field(c.target.name)} = {scaled}{f' + {c_number(c.offset)}' * bool(c.offset)};"

    def _calls(self, part: str) -> list[str]:
        lines, selection = [], self._selection
        for member in selection.members:
            name = member.slave.name
            direct = [c for c in selection.connections if c.target.owner == name and c.target.port.direct]
            own = [*map(self._copy, direct * (part == "output"))]
            own.append(f"{selection.slaves[name].layout.name}_{part}(&c->{self.slaves[name]});")
            lines += (
                own
                if member.every == 1
                else [f"if (c->cycle % {member.every} == 0) {{", *(f"    {x}" for x in own), "}"]
            )
        return lines

    def files(self, prefix: str = "") -> dict[str, str]:
        selection, memory = self._selection, self.memory

        def ports(ends: list[End], names: dict[str, str]) -> str:
            lines = [f"double {names[end.name]}; {c_comment(f'{end.name} [{end.port.unit or 1}]')}" for end in ends]
            return _body(lines or ["double unused;"])

        late = [self._copy(c) for c in selection.connections if not c.target.port.direct]
        results = [f"out->{self.outputs[end.name]} = c->{self.field(end.name)};" for end in selection.outputs]
        fed = {c.target.name for c in selection.connections if not c.target.port.direct}
        shown = [line for end, line in zip(selection.outputs, results, strict=True) if end.name in fed]
        header = Template(with_prefix(_HEADER, prefix)).substitute(
            includes="\n".join(f'#include "{name}"' for name in selection.headers()),
            step=c_number(selection.plan.clock.step),
            inputs=ports(selection.inputs, self.inputs),
            outputs=ports(selection.outputs, self.outputs),
            members=_body(memory.members),
            learned=self.learned,
        )
        source = Template(with_prefix(_SOURCE, prefix)).substitute(
            version=len(self._versions),
            versions=", ".join(f"{{UINT64_C(0x{layout}), {count}}}" for layout, count in self._versions),
            tables="\n".join(memory.tables),
            links=_body(memory.links),
            starts=_body(memory.starts),
            outputs=_body([*self._calls("output"), *results]),
            advances=_body([*late, *shown, *self._calls("advance")]),
            stores=_body(self._stores),
            restores=_body(self._restores),
        )
        return {name: _for_any_program(name, LIBRARY.headers[name]) for name in selection.headers()} | {
            with_prefix("controller.h", prefix): header,
            with_prefix("controller.c", prefix): source,
        }
