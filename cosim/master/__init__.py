"""Resolves a scenario into a plan and steps it. Nothing here knows about evaporators or learning."""

from rgpm.moved import keep_importable

keep_importable(
    "cosim.master",
    {
        "planning": "plan timing wiring",
        "stepping": "compiled_engine fmpy_engine master pacing recorder runner simulation",
        "supervising": "blackbox interrupts salvage supervisor",
    },
)
