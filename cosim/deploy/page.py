"""The page that goes with the deployed C."""

import re

from cosim.deploy.c_source import CSource
from cosim.deploy.proof import Proof
from cosim.deploy.selection import Selection

_PAGE = """\
# The controller of {name}

`c/` holds {slaves} as C99. It uses no heap, and no library but libm. Compile `controller.c` with `-ffp-contract=off`
and without `-ffast-math`: the laws tell a lost sensor by NaN. This is no safety function.

```c
#include "controller.h"

static Controller controller;       /* {ram:,} bytes, beside {rom:,} bytes of constants */
static ControllerLearned retained;  /* {learned:,} bytes, in memory that outlasts a power cut */

void start(void) {{
    controller_init(&controller);
    controller_restore(&controller, &retained);  /* returns 0, and does nothing, if that is empty or damaged */
}}

void every_cycle(const ControllerInputs *in, ControllerOutputs *out) {{  /* every {step:g} s */
    controller_step(&controller, in, out);
}}

void now_and_then(void) {{ controller_store(&controller, &retained); }}  /* between two steps */
```

Power may fail while `retained` is being written. To be sure of a good copy, store into two by turns.

## Proof and time

{proof}

## Ports

Switches are on from 0.5.

| | in C | signal | unit |
|---|---|---|---|
{ports}

## Parameters

They are members of `Controller`, and may be changed between two steps. Nothing checks their range there.

| in C | value | unit |
|---|---|---|
{settings}
"""


def _text(text: object) -> str:
    return re.sub(r"[^\w .,:/%°-]", lambda match: f"&#{ord(match[0])};", str(text))


def verdict(proof: Proof) -> str:
    return (
        f"{proof.cycles:,} recorded cycles were replayed through the C. The largest difference is "
        f"{proof.difference:.2g}. On this computer a step takes {proof.mean_seconds * 1e6:.2g} µs on average, and "
        f"{proof.worst_seconds * 1e6:.3g} µs at worst."
    )


def page(selection: Selection, source: CSource, proof: Proof | str) -> str:
    sides = (("in", selection.inputs, source.inputs), ("out", selection.outputs, source.outputs))
    ports = [
        f"| {side} | `{names[e.name]}` | {_text(e.name)} | {_text(e.port.unit or '')} |"
        for side, ends, names in sides
        for e in ends
    ]
    settings = [
        f"| `{source.setting(s)}` | {s.slave[s.parameter]:.6g} | {_text(s.slave.unit_of(s.parameter) or '')} |"
        for s in selection.settings
    ]
    bounded = " The worst steps are those that learn; their loops have fixed bounds. Measure again on the target."
    return _PAGE.format(
        name=_text(selection.plan.document.name),
        slaves=", ".join(map(_text, selection.slaves)),
        ram=source.memory.ram + 8,
        rom=source.memory.rom,
        learned=8 * source.learned + 16,
        step=selection.plan.clock.step,
        proof=proof if isinstance(proof, str) else verdict(proof) + bounded,
        ports="\n".join(ports),
        settings="\n".join(settings),
    )
