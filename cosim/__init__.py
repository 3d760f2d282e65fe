"""Co-simulation of FMUs, controllers and learners, described by a scenario.

Names load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.api import run
    from cosim.errors import InputError, RunError
    from cosim.export.api import export_fmu
    from cosim.master.stepping.simulation import Simulation
    from cosim.results.result import Result, load_result

__all__ = ["InputError", "Result", "RunError", "Simulation", "export_fmu", "load_result", "run"]

_HOMES = {
    "InputError": "errors",
    "Result": "results.result",
    "RunError": "errors",
    "Simulation": "master.stepping.simulation",
    "export_fmu": "export.api",
    "init": "commissioning.api",
    "calibrate": "commissioning.api",
    "load_result": "results.result",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(f"cosim.{_HOMES[name]}"), name)
