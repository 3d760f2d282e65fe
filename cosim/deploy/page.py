"""The page that goes with the deployed C."""

import re

from cosim.control.field.alarms import ALARMS, MODES
from cosim.deploy.c_source import CSource, with_prefix
from cosim.deploy.proof import Proof
from cosim.deploy.selection import Selection

_PAGE = """\
# The controller of {name}

`c/` holds {slaves} as C99. It uses no heap, and no library but libm. Compile `controller.c` as C, with
`-ffp-contract=off` and without `-ffast-math`, because the laws tell a lost sensor by NaN. `controller.h` can be included from C
and from C++. This is no safety function: the machine still needs its own safety chain.

## Starting it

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

1. Call `start` once after power-up.
2. Call `every_cycle` from a cyclic task of {step:g} s, also while the compressor stands. The controller counts time in these calls.
3. Fill every input before each call, in the unit that the table below gives. Give `NAN` for a sensor that has failed.

## Storing what it has learned

Call `now_and_then` about once an hour, and when the compressor stops. It only copies into `retained`, so writing that to flash is
up to you. Power may fail during that write. To be sure of a good copy, store into two places by turns, and try both at the start.

In their order, its `values` are: {stored}.
{protection}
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
_PROTECTION = """
## Reacting to a protection

Send `{name}_u_E` to the valve. `{name}_state` tells who has set it:

| state | meaning | what the valve does | what your program should do |
|---|---|---|---|
| 0 | normal control | It follows the controller. | Nothing. |
| 1 | the compressor stands | It shuts. | Nothing. |
| 2 | a sensor is lost, frozen or out of range | It takes a safe opening. | Raise an alarm. Stop the compressor if this lasts for minutes. |
| 3 | the compressor has just started | It takes the start opening. | Nothing. |
| 4 | the superheat is too low | It closes. | Stop the compressor if this lasts for more than five minutes. |
| 5 | the suction pressure is above `most_pressure` | It closes. | Nothing, while a warm load is pulled down. |
| 6 | defrost | It takes the defrost opening. | Nothing. |
| 7 | the suction pressure is below `least_pressure` | It opens, as far as the superheat allows. | Lower the speed, or defrost. |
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


def verdict(proof: Proof) -> str:
    return (
        f"{proof.cycles:,} recorded cycles were replayed through the C. The largest difference is "
        f"{proof.difference:.2g}. On this computer a step takes {proof.mean_seconds * 1e6:.2g} µs on average, and "
        f"{proof.worst_seconds * 1e6:.3g} µs at worst."
    )


def page(selection: Selection, source: CSource, proof: Proof | str, prefix: str = "") -> str:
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
    states = [name.removesuffix("_state") for signal, name in source.outputs.items() if signal.endswith(".state")]
    tuners = [name.removesuffix("_alarms") for signal, name in source.outputs.items() if signal.endswith(".alarms")]
    tables = {"alarms": _listed(ALARMS, "FIELD_ALARM_"), "modes": _listed(MODES, "FIELD_")}
    reactions = [
        *(_PROTECTION.format(name=name) for name in states),
        *(_ALARMS.format(name=n, **tables) for n in tuners),
    ]
    return with_prefix(_PAGE, prefix).format(
        protection="".join(reactions),
        stored="; ".join(map(_text, source.stored)),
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
