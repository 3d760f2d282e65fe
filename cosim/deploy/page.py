"""The page that goes with the deployed C."""

import re

from cosim.deploy.c_source import CSource, with_prefix
from cosim.deploy.selection import Selection
from cosim.refrigeration.control.field.alarms import ALARMS, MODES

_PAGE = """\
# The controller of {name}

`c/` holds {slaves} as C99, in {precision} precision. It uses no heap, and no library but libm. Compile `controller.c` as C, with
`-ffp-contract=off` and without `-ffast-math`, because the laws tell a lost sensor by NaN. `controller.h` can be included from C
and from C++. This is no safety function: the machine still needs its own safety chain.

## Starting it

```c
#include "controller.h"

static Controller controller;       /* about {ram:,} bytes, beside {rom:,} bytes of constants */
static ControllerLearned next;      /* {learned:,} bytes */
extern const ControllerLearned slots[2];  /* in flash, on pages of their own */

void start(void) {{
    controller_init(&controller);
    controller_load(&controller, &slots[0], &slots[1]);  /* returns 0, and does nothing, if neither can be used */
    for (int i = 0; i < 2; i++)
        if (controller_check(&controller, &slots[i])) your_report_of_a_lost_block(i);
}}

void every_cycle(const ControllerInputs *in, ControllerOutputs *out) {{  /* every {step:g} s */
    controller_step(&controller, in, out);
}}

void now_and_then(void) {{  /* between two steps */
    int slot = controller_save(&controller, &slots[0], &slots[1], &next);
    your_flash_write(&slots[slot], &next, sizeof next);
}}
```

1. Call `start` once after power-up.
2. Call `every_cycle` from a cyclic task of {step:g} s, also while the compressor stands. The controller counts time in these calls.
3. Fill every input before each call, in the unit that the table below gives. Give `NAN` for a sensor that has failed.

## Storing what it has learned

Call `now_and_then` about once an hour. It never picks the slot that holds the newest sound block, so a write that is cut off loses
only itself. A block is taken only by the same machine ({machine}) and configuration ({configuration}), and by the unit with the same
`controller.serial`. `controller_check` gives 1 for a damaged block and 2 for another's, so that you can report the loss. `cosim learned` turns a block into a report.

In their order, its `values` are: the version of the format; {stored}.
{protection}
## Proof and time

{proof}

The worst steps are those that learn, and their loops have fixed bounds. Measure again on the target.

## Ports

Switches are on from 0.5.

| | in C | signal | unit | meaning |
|---|---|---|---|---|
{ports}

## Parameters

They are members of `Controller`, and may be changed between two steps. Nothing checks their range there.

| in C | value | unit |
|---|---|---|
{settings}
"""
_PROTECTION = """
## Reacting to a protection

Send `{name}_u_E` to the valve, unless a `stepper` or a `pulse` follows it. `{name}_state` tells who has set it:

| state | meaning | what the valve does | what your program should do |
|---|---|---|---|
| 0 | normal control | It follows the controller. | Nothing. |
| 1 | the compressor stands | It shuts, after any `standstill_opening`. | Nothing. |
| 2 | a sensor is lost, frozen or out of range | It takes a safe opening. | Raise an alarm. Stop the compressor if this lasts for minutes. |
| 3 | the compressor has just started | It takes the start opening. | Nothing. |
| 4 | the superheat is too low | It closes. | Stop the compressor if this lasts for more than five minutes. |
| 5 | the suction pressure is above `most_pressure` | It closes. | Nothing, while a warm load is pulled down. |
| 6 | defrost | It takes the defrost opening. | Nothing. |
| 7 | the suction pressure is below `least_pressure` | It opens, as far as the superheat allows. | Lower the speed, or defrost. |
| 8 | the discharge nears `most_discharge` | It opens, even into wet suction. | Lower the speed. Stop the compressor if `{name}_too_hot` comes on. |
"""
_ALARMS = """
## Reacting to an alarm

`{name}_alarms` is the sum of the bits of all alarms that are on. Test one with `(int)out.{name}_alarms >> FIELD_ALARM_SENSOR & 1`.
An alarm goes off by itself when its cause has gone. Show it to whoever services the machine.

| bit | in C | what to tell |
|---|---|---|
{alarms}

`{name}_mode` tells what the controller is doing:

| mode | in C | meaning |
|---|---|---|
{modes}
"""


def _listed(texts: dict[str, str], prefix: str) -> str:
    return "\n".join(f"| {i} | `{prefix}{name.upper()}` | {text} |" for i, (name, text) in enumerate(texts.items()))


def _text(text: object) -> str:
    return re.sub(r"[^\w .,:/%°-]", lambda match: f"&#{ord(match[0])};", str(text))


def page(selection: Selection, source: CSource, proof: str, prefix: str = "") -> str:
    sides = (("in", selection.inputs, source.inputs), ("out", selection.interface, source.outputs))
    about = {f"{name}.{port.name}": port.about for name, s in selection.slaves.items() for port in s.layout.outputs}
    ports = [
        f"| {side} | `{names[e.name]}` | {_text(e.name)} | {_text(e.port.unit or '')} | {about.get(e.name, '')} |"
        for side, ends, names in sides
        for e in ends
    ]
    settings = [
        f"| `{source.setting(s)}` | {s.slave[s.parameter]:.6g} | {_text(s.slave.unit_of(s.parameter) or '')} |"
        for s in selection.settings
    ]
    block, narrow = source.block, 2 if source.precision == "single" else 1
    states = [name.removesuffix("_state") for signal, name in source.outputs.items() if signal.endswith(".state")]
    tuners = [name.removesuffix("_alarms") for signal, name in source.outputs.items() if signal.endswith(".alarms")]
    tables = {"alarms": _listed(ALARMS, "FIELD_ALARM_"), "modes": _listed(MODES, "FIELD_")}
    reactions = [
        *(_PROTECTION.format(name=name) for name in states),
        *(_ALARMS.format(name=n, **tables) for n in tuners),
    ]
    return with_prefix(_PAGE, prefix).format(
        protection="".join(reactions),
        stored="; ".join(
            _text(f"{e.slave or ''} {e.name}".strip()) + f" ({e.size})" * (e.size > 1) for e in block.entries
        ),
        precision=source.precision,
        **block.marks,
        name=_text(selection.plan.document.name),
        slaves=", ".join(map(_text, selection.slaves)),
        ram=source.memory.ram // narrow + 16,
        rom=source.memory.rom // narrow,
        learned=block.size,
        step=selection.plan.clock.step,
        proof=proof,
        ports="\n".join(ports),
        settings="\n".join(settings),
    )
