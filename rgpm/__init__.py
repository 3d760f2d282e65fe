"""Recursive Gaussian process regression that stays monotone, at a bounded cost per sample.

Names load on first use, so that importing the package costs nothing and needs no scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rgpm.moved import keep_importable

if TYPE_CHECKING:
    from rgpm.core.constraints import Slope
    from rgpm.core.model import RGP, RGPm
    from rgpm.core.violation import Violation, worst_violation
    from rgpm.errors import InputError
    from rgpm.extensions.joint import JointFilter
    from rgpm.selftuning.bank import Bank
    from rgpm.selftuning.regressor import RGPmRegressor as RGPmRegressor
    from rgpm.storage import load

__all__ = ["RGP", "Bank", "InputError", "JointFilter", "RGPm", "Slope", "Violation", "load", "worst_violation"]

_HOMES = {
    "Bank": "selftuning.bank",
    "InputError": "errors",
    "JointFilter": "extensions.joint",
    "RGP": "core.model",
    "RGPm": "core.model",
    "RGPmRegressor": "selftuning.regressor",
    "Slope": "core.constraints",
    "Violation": "core.violation",
    "load": "storage",
    "worst_violation": "core.violation",
}

keep_importable(
    "rgpm",
    {
        "core": "basis constraints hard maps model projection spline violation",
        "extensions": "joint lookup",
        "selftuning": "bank evidence regressor space",
        "cli": "commands",
    },
)
keep_importable("rgpm", {"core": "hard projection spline violation"}, was_in="extensions.")


def __dir__() -> list[str]:
    return [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rgpm' has no attribute {name!r}")
    return getattr(import_module(f"rgpm.{_HOMES[name]}"), name)
