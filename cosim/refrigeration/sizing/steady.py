"""Steady states of the shipped FMU `HeatPump`. They are solved on its own equations, so no second model can drift."""

import ctypes
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, Self

import numpy as np
from fmpy.fmi1 import FMICallException
from scipy.optimize import root

from cosim.fmi.archive import Archive
from cosim.fmi.instance import Instance
from cosim.fmi.variables import Variables
from rgpm.support.native import Floats

MODEL = "HeatPump"
_BALANCED = {
    "evaporator.M": 1.0,
    "evaporator.T": 1.0,
    "evaporator.T_wall": 10.0,
    "evaporator.lead": 10.0,
    "evaporator.superheat": 3.0,
    "evaporator.draught": 3.0,
    "condenser.T": 1.0,
    "condenser.T_wall": 10.0,
    "condenser.lead": 10.0,
    "compressor.T": 10.0,
}
"""The states that are solved for, each with the seconds by which its rate is weighed."""
_STEADY = {"humidity": 0, "valve.deadZone": 0, "valve.curvature": 0}
"""No frost grows, and the valve's stem is its share of `valveArea`, which may exceed 1."""


class NoSteadyState(Exception):
    pass


class Steady:
    """The FMU as a Model Exchange instance. `steady[name]` is a variable's value in the state that was last set."""

    def __init__(self) -> None:
        archive = Archive(MODEL)
        self._variables = Variables(archive)
        self._elements = cache(lambda name: [*map(self._reference, self._variables.scalarised(name).values())])
        self._states = [known.variable.derivative.name for known in archive.description.derivatives]
        self._instance = Instance(archive, archive.description.modelExchange, MODEL)
        self._instance.load(debug_log=False)
        self._fmu = self._instance.fmu
        self._instance.enter_initialisation(None, 0, None)
        self._instance.exit_initialisation()
        self._x, self._rates = np.zeros((2, len(self._states)))
        self._pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (self._x, self._rates)]
        self._fmu.enterContinuousTimeMode()
        self._fmu.getContinuousStates(self._pointers[0], len(self._x))
        self.set(_STEADY)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._instance.close()

    def __getitem__(self, name: str) -> float:
        return float(self._fmu.getReal([self._reference(name)])[0])

    def _reference(self, name: str) -> int:
        return int(self._variables.find(name)[0].source.valueReference)

    def array(self, name: str) -> Floats:
        return np.array(self._fmu.getReal(self._elements(name)))

    def set(self, values: Mapping[str, Any]) -> None:
        """Set parameters and inputs. A list fills an array."""
        flat = {
            f"{name}[{i}]" if np.ndim(value) else name: float(item)
            for name, value in values.items()
            for i, item in enumerate(np.atleast_1d(value), 1)
        }
        self._fmu.enterEventMode()
        self._fmu.setReal([*map(self._reference, flat)], [*flat.values()])
        self._fmu.enterContinuousTimeMode()

    def put(self, states: Mapping[str, float]) -> None:
        """Set states, whether or not they are steady."""
        self._x[[self._states.index(name) for name in states]] = [*states.values()]
        self._fmu.setContinuousStates(self._pointers[0], len(self._x))

    def put_compressor(self, low: float, high: float, superheat: float) -> None:
        """Put the compressor between two dew points. An exchanger has its dew point's pressure only if it is wet."""
        full = dict.fromkeys(("evaporator.M", "condenser.M"), self["charge"])
        dry_gas = {"evaporator.superheat": superheat, "evaporator.draught": 0}
        self.put(full | dry_gas | {"evaporator.T": low, "condenser.T": high})

    def _guesses(self, source: float, sink: float, superheat: float, charge: float) -> list[list[float]]:
        return [
            [share * charge, dew, dew + 2, 3, superheat, 1, sink + lift, sink + lift / 2, 0, sink + 35, 0.4]
            for share, below, lift in (
                (0.18, 4, 4),
                (0.12, 1, 2),
                (0.2, 10, 7),
                (0.08, 0.3, 1),
                (0.2, 20, 7),
                (0.2, 8, 16),
            )
            for dew in [source - superheat - below]
        ]

    def solve(self, source: float, sink: float, speed: float, superheat: float, near: Sequence[float] = ()) -> Floats:
        """Find the state in which the valve holds a superheat. Return it, so that a later search can start `near` it.

        Raises:
            NoSteadyState: If the cycle cannot run there.
        """
        self.set({"T_source": source, "T_sink": sink, "u_C": speed})
        charge, flow = self["charge"], self["m_nominal"]
        unknowns = [self._states.index(name) for name in (*_BALANCED, "valve.stem")]
        rest, weights = self._states.index("condenser.M"), np.array([10 / flow, *[*_BALANCED.values()][1:]])
        scales, reference = np.array([charge / 100, *[1.0] * (len(_BALANCED) - 1), 0.01]), self._reference("superheat")

        def residuals(scaled: Floats) -> Floats:
            self._x[unknowns] = scaled * scales
            self._x[rest] = charge - self._x[unknowns[0]]
            self._fmu.setContinuousStates(self._pointers[0], len(self._x))
            self._fmu.getDerivatives(self._pointers[1], len(self._x))
            return np.append(self._rates[unknowns[:-1]] * weights, self._fmu.getReal([reference])[0] - superheat)

        guesses = self._guesses(source, sink, superheat, charge)
        for guess in [near, *guesses] if len(near) else guesses:
            with suppress(FMICallException):
                # The shift keeps the steps of the finite differences from vanishing with a state that is near 0.
                found = root(lambda y: residuals(y - 500), np.array(guess) / scales + 500, tol=1e-11).x - 500
                if np.abs(residuals(found)).max() < 1e-5 and self["compressor.m_flow"] > 1e-3 * flow:
                    return np.asarray(found * scales)
        raise NoSteadyState
