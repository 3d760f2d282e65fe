"""Builds the field controller for a Cortex-M4 with Arm's GCC, and runs it in QEMU against the simulation's values.

    python -m tests.benchmarks.cortex_m

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm. QEMU's clock advances by a fixed time
for each instruction, so the chip's timer counts them. A loop of a known length gives the scale.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import cosim

STEPS, COMPARED = 12000, 600
CHIP = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
FLAGS = [*CHIP, "-std=c99", "-Os", "-ffp-contract=off", "-ffunction-sections", "-fdata-sections", "-Iout/c"]
FLAGS += ["-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
MAIN = """#include <stdio.h>
#include "controller.h"
#define AT(address) (*(volatile uint32_t *)(address))
extern void _start(void);
static void reset(void) { AT(0xE000ED88) |= 0xF << 20, _start(); } /* turns the FPU on */
__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20400000, (void *)reset};
static Controller c;
static uint32_t since(uint32_t then) { return (then - AT(0xE000E018)) & 0xFFFFFF; }
int main(void) {
    FILE *given = fopen("in.bin", "rb"), *taken = fopen("out.bin", "wb");
    ControllerInputs in;
    ControllerOutputs out;
    AT(0xE000E014) = 0xFFFFFF, AT(0xE000E018) = 0, AT(0xE000E010) = 5;
    uint32_t rounds = 50000, then = AT(0xE000E018);
    __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(rounds));
    uint32_t ticks = since(then);
    controller_init(&c);
    while (fread(&in, sizeof in, 1, given)) {
        then = AT(0xE000E018);
        controller_step(&c, &in, &out);
        ControllerReal row[2] = {(ControllerReal)since(then) * 100000 / ticks, out.protection_u_E};
        fwrite(row, sizeof row, 1, taken);
    }
    fclose(taken);
    return printf("%u", (unsigned)sizeof c) < 0;
}"""


def measure(folder, precision, kind):
    def call(*words):
        return subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True, timeout=600).stdout

    changes = {"duration": STEPS / 10, "record": {"every": 0.1}, "inputs.seek": True}
    changes |= {"slaves.stepper": {"type": "stepper", "parameters": {"steps": 480}}}
    changes |= {"connect": {"stepper.wanted": "protection.u_E", "stepper.stands": "protection.stands"}}
    cosim.deploy_controller("working_day", folder / "out", changes, all_platforms=False, precision=precision)
    header = (folder / "out/c/controller.h").read_text()
    inputs = re.findall(r"/\* (\S+) \[", re.search(r"{([^{}]*)} ControllerInputs;", header)[1])
    rows = cosim.run("working_day", changes | {"record.signals": [*inputs, "protection.u_E"]}).frame
    rows[inputs].to_numpy(kind).copy("C").tofile(folder / "in.bin")
    (folder / "main.c").write_text(MAIN)
    entries = [f"-Wl,-u,controller_{name}" for name in ("init", "step", "save", "load")]
    call("arm-none-eabi-gcc", *FLAGS, "-nostartfiles", *entries, "-Wl,--gc-sections,-e,controller_step",
         "out/c/controller.c", "-lm", "-o", "alone.elf")  # fmt: skip
    flash = sum(map(int, call("arm-none-eabi-size", "alone.elf").splitlines()[1].split()[:2]))
    doubles = re.findall(r"__aeabi_(?:d\w+|\w+2d)|__\w+df[23]", call("arm-none-eabi-nm", "alone.elf"))
    call("arm-none-eabi-gcc", *FLAGS, "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "main.c",
         "out/c/controller.c", "-lm", "-o", "main.elf")  # fmt: skip
    emulator = ["qemu-system-arm", "-M", "mps2-an386", "-nographic", "-semihosting", "-icount", "shift=4"]
    state = call(*emulator, "-kernel", "main.elf")
    work, valve = np.fromfile(folder / "out.bin", kind).reshape(-1, 2).T
    print(
        f"{precision}: {flash} bytes of flash with libm, {state} of state, {len(doubles)} routines in double precision"
    )
    print(f"  instructions in a step: {np.median(work):.0f} in the median, {work.max():.0f} at most")
    print(f"  the valve differs by {np.abs(valve - rows['protection.u_E'])[:COMPARED].max():.2g} in {COMPARED} steps")


if __name__ == "__main__":
    for job in (("single", np.float32), ("double", np.float64)):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), *job)
