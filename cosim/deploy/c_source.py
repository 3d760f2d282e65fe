"""Writes controller.h and controller.c. The laws are the kernels' own headers, which are copied beside them."""

import re
from string import Template
from typing import Any

from cosim.deploy.memory import Memory
from cosim.deploy.precision import in_precision
from cosim.deploy.selection import Selection, Setting, identifiers
from cosim.deploy.stored import Entry, StoredBlock
from cosim.export.backend.literals import c_comment, c_number
from cosim.master.planning.ends import Connection, End
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.served_map import ServedMap

_HEADER = """\
/* A controller from rgpm-cosim, in C99. README.md tells how to call it. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

$includes

#ifdef __cplusplus
extern "C" {
#endif

#define CONTROLLER_STEP_SECONDS $step

typedef double ControllerReal;

/* A measurement that is lost is NAN. */
typedef struct {
$inputs
} ControllerInputs;

/* Every output of every part, whatever the scenario records. */
typedef struct {
$outputs
} ControllerOutputs;

/* All state. It points into itself: after copying it, call controller_relink on the copy. */
typedef struct {
    int_least64_t cycle;
    uint32_t serial; /* Set it to this unit's number after controller_init, and it takes no other unit's block. */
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

/* Call after controller_init. Returns 0 and changes nothing if `learned` is damaged, or belongs to another machine,
 * configuration or unit. It also takes a block that an earlier release has stored. */
int controller_restore(Controller *c, const ControllerLearned *learned);

/* With two slots, a write that is cut off loses only itself. controller_save fills `next`, and returns the slot, 0 or
 * 1, to write that to. controller_load restores the newer sound one, and returns 0 if there is none. */
int controller_save(const Controller *c, const ControllerLearned *slot0, const ControllerLearned *slot1,
                    ControllerLearned *next);
int controller_load(Controller *c, const ControllerLearned *slot0, const ControllerLearned *slot1);

/* Tells why a slot cannot be used. Report all above 0, since what the unit had learned is lost with that slot.
 *   0  it is sound, or has never been written      1  it is damaged
 *   2  it is of another machine, configuration or unit */
int controller_check(const Controller *c, const ControllerLearned *slot);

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

/* From version 3 on, a block says whose it is, and counts how many came before it. */
enum { STORED_MACHINE = $own, STORED_CONFIGURATION, STORED_SERIAL_HIGH, STORED_SERIAL_LOW, STORED_SEQUENCE };
#define THIS_MACHINE $machine
#define THIS_CONFIGURATION $configuration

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

/* Returns the version whose layout a block has, or 0. */
static int layout_of(const ControllerLearned *learned) {
    int version = STORED_VERSIONS;
    while (version && learned->layout != STORED[version - 1].layout) version--;
    return version;
}

/* Returns a block's version, or 0 if it is damaged or not ours. */
static int version_of(const Controller *c, const ControllerLearned *learned) {
    const double *values = learned->values;
    int version = layout_of(learned);
    if (!version || learned->checksum != checksum_of(learned, version)) return 0;
    if (version < 3) return version;
    uint32_t serial = (uint32_t)values[STORED_SERIAL_HIGH] << 16 | (uint32_t)values[STORED_SERIAL_LOW];
    int is_ours = values[STORED_MACHINE] == THIS_MACHINE && values[STORED_CONFIGURATION] == THIS_CONFIGURATION;
    return is_ours && (serial == c->serial || !serial) ? version : 0;
}

int controller_check(const Controller *c, const ControllerLearned *slot) {
    int is_erased = slot->layout == slot->checksum && (slot->layout == 0 || slot->layout == UINT64_MAX);
    int version = layout_of(slot);
    if (is_erased || version_of(c, slot)) return 0;
    return version && slot->checksum != checksum_of(slot, version) ? 1 : 2;
}

/* Returns -1 for a block that cannot be used. */
static double sequence_of(const Controller *c, const ControllerLearned *learned) {
    int version = version_of(c, learned);
    return version < 3 ? (version ? 0 : -1) : learned->values[STORED_SEQUENCE];
}

static void store_as(const Controller *c, ControllerLearned *learned, double sequence) {
    learned->values[0] = STORED_VERSIONS;
$stores
    learned->values[STORED_MACHINE] = THIS_MACHINE;
    learned->values[STORED_CONFIGURATION] = THIS_CONFIGURATION;
    learned->values[STORED_SERIAL_HIGH] = (double)(c->serial >> 16);
    learned->values[STORED_SERIAL_LOW] = (double)(c->serial & 0xFFFF);
    learned->values[STORED_SEQUENCE] = sequence;
    learned->layout = STORED[STORED_VERSIONS - 1].layout;
    learned->checksum = checksum_of(learned, STORED_VERSIONS);
}

void controller_store(const Controller *c, ControllerLearned *learned) { store_as(c, learned, 0); }

int controller_restore(Controller *c, const ControllerLearned *learned) {
    int version = version_of(c, learned);
    if (!version) return 0;
$restores
    return 1;
}

int controller_save(const Controller *c, const ControllerLearned *slot0, const ControllerLearned *slot1,
                    ControllerLearned *next) {
    double first = sequence_of(c, slot0), second = sequence_of(c, slot1);
    store_as(c, next, at_least(at_least(first, second), 0) + 1);
    return first > second;
}

int controller_load(Controller *c, const ControllerLearned *slot0, const ControllerLearned *slot1) {
    return controller_restore(c, sequence_of(c, slot0) > sequence_of(c, slot1) ? slot0 : slot1);
}
"""
_PUBLIC = re.compile(
    r"\b(?:controller(?=_(?:init|relink|step|preview|store|restore|save|load|check)\b|\.[ch]\b)"
    r"|Controller(?=(?:Inputs|Outputs|Learned|Real)?\b)|CONTROLLER(?=_H\b|_STEP_SECONDS\b))"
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


def _for_any_program(name: str, text: str, precision: str) -> str:
    """Return a kernel's header with a guard that holds across folders, and with its C99 code hidden from C++."""
    guard = f"RGPM_{'SINGLE_' * (precision == 'single')}{name.upper().replace('.', '_')}"
    code = _CODE.sub(lambda match: f"#ifndef __cplusplus\n{match[0]}#endif\n", text.replace("#pragma once\n", ""))
    joined = re.sub(r"#endif\n((?:\n|/\*(?:[^*]|\*(?!/))*\*/\n)*)#ifndef __cplusplus\n", r"\1", code)
    return f"#ifndef {guard}\n#define {guard}\n{joined}\n#endif\n"


class CSource:
    def __init__(self, selection: Selection, precision: str = "double", machine: str = "") -> None:
        self._selection, self.precision, self.memory = selection, precision, Memory()
        self.block = StoredBlock(selection, precision, machine)
        self.inputs, self.outputs = (
            identifiers(end.name for end in ends) for ends in (selection.inputs, selection.interface)
        )
        self.slaves = {
            name: f"s{i}_{plain}" for i, (name, plain) in enumerate(identifiers(selection.slaves).items(), 1)
        }
        for name, slave in selection.slaves.items():
            self.memory.add(slave.block, self.slaves[name])

    def field(self, name: str) -> str:
        """Return where a slave's port or parameter lies in the struct."""
        owner, _, port = name.partition(".")
        return f"{self.slaves[owner]}.{self._selection.slaves[owner].layout.field(port)}"

    def setting(self, setting: Setting) -> str:
        return self.field(setting.name)

    def place(self, end: End) -> str:
        """Return where a signal is read, in a struct with the members `out` and `controller`."""
        return f"out.{self.outputs[end.name]}" if end.name in self.outputs else f"controller.{self.field(end.name)}"

    def _moves(self, entry: Entry) -> tuple[str, list[str]]:
        """Return the statement that stores an entry, and those that restore it."""
        slave, name_of = self._selection.slaves[str(entry.slave)], self.memory.name_of
        value, values = f"learned->values[{entry.at}]", f"learned->values + {entry.at}"
        if not (isinstance(slave, ServedMap) and entry.name.startswith("map ")):
            field = f"c->{self.field(f'{slave.name}.{entry.name}')}"
            return f"{value} = {field};", [f"{field} = {value};"]
        state, part = slave.model.state, entry.name.removeprefix("map ")
        if part == "samples":
            return f"{value} = (double){name_of(state)}.samples;", [f"{name_of(state)}.samples = (int64_t){value};"]
        followers = [array for path, array in slave.block.reachable().items() if path.endswith((".anchor", ".plain"))]
        arrays = [state[part], *followers * (part == "weights")]
        restores, served = (
            [f"assign({name_of(x)}, {values}, {entry.size});" for x in arrays],
            name_of(slave.block["served"]),
        )
        restores += [f"{served}.value = NAN;", f"served_publish(&{served});"] * (part == "root")
        return f"assign({values}, {name_of(state[part])}, {entry.size});", restores

    def _storage(self) -> dict[str, Any]:
        block, stores, restores, version = self.block, [], [], 1
        for entry in (entry for entry in block.entries if entry.slave):
            store, restore = self._moves(entry)
            stores.append(store)
            restores += [f"if (version < {entry.since}) return 1;"] * (entry.since > version) + restore
            version = entry.since
        return block.marks | {
            "version": len(block.versions),
            "versions": ", ".join(f"{{UINT64_C(0x{layout:016x}), {count}}}" for layout, count in block.versions),
            "own": next(entry.at for entry in block.entries if entry.slave is None),
            "stores": _body(stores),
            "restores": _body(restores),
        }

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
        results = [f"out->{self.outputs[end.name]} = c->{self.field(end.name)};" for end in selection.interface]
        fed = {c.target.name for c in selection.connections if not c.target.port.direct}
        shown = [line for end, line in zip(selection.interface, results, strict=True) if end.name in fed]
        header = Template(with_prefix(_HEADER, prefix)).substitute(
            includes="\n".join(f'#include "{name}"' for name in selection.headers()),
            step=c_number(selection.plan.clock.step),
            inputs=ports(selection.inputs, self.inputs),
            outputs=ports(selection.interface, self.outputs),
            members=_body(memory.members),
            learned=self.block.count,
        )
        source = Template(with_prefix(_SOURCE, prefix)).substitute(
            self._storage(),
            tables="\n".join(memory.tables),
            links=_body(memory.links),
            starts=_body(memory.starts),
            outputs=_body([*self._calls("output"), *results]),
            advances=_body([*late, *shown, *self._calls("advance")]),
        )
        texts = {name: _for_any_program(name, LIBRARY.headers[name], self.precision) for name in selection.headers()}
        texts |= {with_prefix("controller.h", prefix): header, with_prefix("controller.c", prefix): source}
        return {name: in_precision(text, self.precision) for name, text in texts.items()}
