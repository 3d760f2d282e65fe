"""Recursive Gaussian process regression that stays monotone, at a bounded cost per sample.

Names load on first use, so that importing the package costs nothing and needs no scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rgpm.bank import Bank
    from rgpm.constraints import Slope
    from rgpm.errors import InputError
    from rgpm.joint import JointFilter
    from rgpm.model import RGP, RGPm
    from rgpm.regressor import RGPmRegressor as RGPmRegressor
    from rgpm.storage import load
    from rgpm.violation import Violation, worst_violation

__all__ = ["RGP", "Bank", "InputError", "JointFilter", "RGPm", "Slope", "Violation", "load", "worst_violation"]

_HOMES = {
    "Bank": "bank",
    "InputError": "errors",
    "JointFilter": "joint",
    "RGP": "model",
    "RGPm": "model",
    "RGPmRegressor": "regressor",
    "Slope": "constraints",
    "Violation": "violation",
    "load": "storage",
    "worst_violation": "violation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rgpm' has no attribute {name!r}")
    return getattr(import_module(f"rgpm.{_HOMES[name]}"), name)
