"""Builds the field controller for a Cortex-M4 with Arm's GCC, and runs it in QEMU against the simulation's values.

    python -m tests.benchmarks.cortex_m

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import cosim

STEPS = 4000
FLAGS = ["-mcpu=cortex-m4", "-mthumb", "-Os", "-ffp-contract=off", "-ffunction-sections", "-fdata-sections", "-Iout/c"]
MAIN = """#include <stdio.h>
#include "controller.h"
extern void _start(void);
__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20400000, (void *)_start};
static Controller c;
int main(void) {
    FILE *given = fopen("in.bin", "rb"), *taken = fopen("out.bin", "wb");
    ControllerInputs in;
    ControllerOutputs out;
    controller_init(&c);
    while (fread(&in, sizeof in, 1, given)) controller_step(&c, &in, &out), fwrite(&out, sizeof out, 1, taken);
    fclose(taken);
    return printf("%u", (unsigned)sizeof c) < 0;
}"""


def main(folder):
    def call(*words):
        return subprocess.run(words, cwd=folder, check=True, capture_output=True, text=True, timeout=600).stdout

    changes = {"duration": STEPS / 10, "record": {"every": 0.1}}
    cosim.deploy_controller("working_day", folder / "out", changes, all_platforms=False)
    header = (folder / "out/c/controller.h").read_text()
    inputs, outputs = (
        re.findall(r"/\* (\S+) \[", re.search(rf"{{([^{{}}]*)}} Controller{side};", header)[1])
        for side in ("Inputs", "Outputs")
    )
    rows = cosim.run("working_day", changes | {"record.signals": inputs + outputs}).frame
    rows[inputs].to_numpy().copy("C").tofile(folder / "in.bin")
    (folder / "main.c").write_text(MAIN)
    entries = [f"-Wl,-u,controller_{name}" for name in ("init", "step", "store", "restore")]
    call("arm-none-eabi-gcc", *FLAGS, "-nostartfiles", *entries, "-Wl,--gc-sections,-e,controller_step",
         "out/c/controller.c", "-lm", "-o", "alone.elf")  # fmt: skip
    flash = sum(map(int, call("arm-none-eabi-size", "alone.elf").splitlines()[1].split()[:2]))
    call("arm-none-eabi-gcc", *FLAGS, "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "main.c",
         "out/c/controller.c", "-lm", "-o", "main.elf")  # fmt: skip
    state = call("qemu-system-arm", "-M", "mps2-an386", "-nographic", "-semihosting", "-kernel", "main.elf")
    valve = np.fromfile(folder / "out.bin").reshape(-1, len(outputs))[:, outputs.index("protection.u_E")]
    print(f"flash with libm: {flash} bytes; state: {state} bytes")
    print(f"largest difference of the valve in {len(valve)} steps: {np.abs(valve - rows['protection.u_E']).max():.2g}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
