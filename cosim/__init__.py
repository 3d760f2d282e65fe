"""Superheat control that learns in service, and co-simulation of any FMUs, described by a scenario.

Each command of `cosim` is a function here. A first session:

    import cosim
    scenario = cosim.init("Machine", "machine.yaml", draw=3)   # or your own FMU, device or log
    result = cosim.run(scenario)
    result.metrics                                             # a DataFrame, with a row for each phase
    result.plot()

Names load on first use, so that importing this takes no time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rgpm.moved import keep_importable

if TYPE_CHECKING:
    from cosim.api import run
    from cosim.commissioning.api import calibrate, init
    from cosim.deploy.api import deploy_controller
    from cosim.deploy.learned import learned
    from cosim.errors import InputError, RunError
    from cosim.export.api import export_fmu
    from cosim.master.stepping.simulation import Simulation
    from cosim.results.response import Response
    from cosim.results.result import Result, load_result
    from cosim.results.written import Written
    from cosim.slaves.inspection import inspect
    from cosim.workflows.api import check, compare, convert, list_scenarios, replay, schema, serve, sweep, tune
    from cosim.workflows.bench import verify
    from cosim.workflows.response.command import response

_NAMES = {
    "commissioning.api": "calibrate init",
    "deploy.api": "deploy_controller",
    "deploy.learned": "learned",
    "errors": "InputError RunError",
    "export.api": "export_fmu",
    "slaves.inspection": "inspect",
    "results.response": "Response",
    "workflows.bench": "verify",
    "workflows.response.command": "response",
    "api": "run",
    "master.stepping.simulation": "Simulation",
    "results.result": "Result load_result",
    "results.written": "Written",
    "workflows.api": "check compare convert list_scenarios replay schema serve sweep tune",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = [
    "InputError", "Response", "Result", "RunError", "Simulation", "Written", "calibrate", "check", "compare",
    "convert", "deploy_controller", "export_fmu", "init", "inspect", "learned", "list_scenarios", "load_result",
    "replay", "response", "run", "schema", "serve", "sweep", "tune", "verify",
]  # fmt: skip

keep_importable("cosim.control", {"paper": "gate iol joint_learner learner", "field": "protection"})


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rgpm-cosim")
    if name == "gym":
        return import_module("cosim.gym")
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(f"cosim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
