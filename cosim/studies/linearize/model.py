"""A linear model, and what it tells at a glance."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.results.tables import as_text
from rgpm.support.native import Floats

_SINGULAR = 1e-8
_SHOWN_POLES = 12


def balanced(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the matrix with each row's largest entry at 1, and the factors that make it so."""
    largest = np.abs(matrix).max(axis=1, initial=0)
    weights = 1 / np.where(largest > 0, largest, 1)
    return matrix * weights[:, None], weights


def null_rows(matrix: Floats) -> Floats:
    """Return the combinations of rows that vanish, whatever the units of the rows and the columns."""
    rows, weights = balanced(matrix)
    left, values, _ = np.linalg.svd(balanced(rows.T)[0].T)
    return left.T[np.count_nonzero(values > _SINGULAR) :] * weights


@dataclass(repr=False, eq=False)
class LinearModel:
    """dx/dt = A·x + B·u and y = C·x + D·u, for small deviations from a point, in the ports' units and in seconds.

    Attributes:
        A, B, C, D: NumPy arrays.
        states, inputs, outputs: The names of x, u and y.
        point: The value of each of these, and of what is `held` or `closed`, by its name.
        units: The unit of each of those values.
        time: When the point was taken from the run, in seconds.
        steady: Whether the point is a steady state that was searched from there.
        closed: The connections that are part of the model: the source of each port.
        opened: The inputs at which a loop of the scenario is opened.
        held: The other inputs, which keep their values.
        notes: What else there is to know.
        folder: Where the model was written.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    point: dict[str, float]
    units: dict[str, str]
    time: float
    steady: bool
    closed: dict[str, str]
    opened: list[str]
    held: list[str]
    notes: list[str]
    folder: Path | None = field(default=None, init=False)

    @cached_property
    def poles(self) -> Any:
        """The eigenvalues of A in 1/s, the slowest first. An integrator or a conserved quantity gives exactly 0."""
        poles = np.array(sorted(np.linalg.eigvals(self.A), key=abs), complex)
        if zeros := len(null_rows(self.A)):  # rounding splits a double pole into two of the same size
            poles[np.abs(poles) <= 2 * abs(poles[zeros - 1]) + 1e-14 * abs(poles[-1])] = 0
        return poles

    @cached_property
    def gain(self) -> Floats:
        """The steady gain from each input (a column) to each output (a row). It is infinite where the plant integrates.

        On a circle that holds no poles but those at 0, G(s) has the mean G(0), and s^k·G(s) has the mean 0 unless the
        input and the output both see such a pole.
        """
        turns = np.exp(2j * np.pi * np.arange(16) / 16)
        radius = min(np.abs(self.poles[self.poles != 0]), default=8) / 8
        moves = np.array([np.linalg.solve(radius * s * np.eye(len(self.A)) - self.A, self.B) for s in turns])
        means, size = np.fft.ifft(self.C @ moves, axis=0), (np.abs(self.C) @ np.abs(moves)).max(axis=0)
        steady = np.where(np.abs(means[0]) > 1e-12 * size, means[0].real, 0) + self.D
        for mean in means[1:5] if (self.poles == 0).any() else ():
            steady = np.where(np.abs(mean) > 1e-7 * size, np.copysign(np.inf, mean.real), steady)
        return np.asarray(steady)

    def to_control(self) -> Any:
        """Return a `StateSpace` of python-control. That allows no dots, so `plant.valve` is `plant_valve` there."""
        try:
            import control
        except ModuleNotFoundError:
            raise InputError("this needs python-control. Install rgpm-cosim with the extra `control`.") from None
        labels: dict[str, list[str]] = {"states": [], "inputs": [], "outputs": []}
        for kind, taken in labels.items():
            for name in getattr(self, kind):
                label = name.replace(".", "_")
                while label in taken:
                    label += "_"
                taken.append(label)
        return control.ss(self.A, self.B, self.C, self.D, dt=0, remove_useless_states=False, **labels)

    def _value(self, name: str) -> str:
        return f"{name} = {self.point[name]:.6g} {self.units[name]}".removesuffix(" 1").strip()

    def __repr__(self) -> str:
        where = f"in a steady state, searched from t = {self.time:g} s" if self.steady else f"at t = {self.time:g} s"
        poles = [f"{p.real:.4g}" + (f" ± {p.imag:.4g}j" if p.imag else "") for p in self.poles if p.imag >= 0]
        lists = {
            "Inputs": map(self._value, self.inputs),
            "Outputs": map(self._value, self.outputs),
            "Held": map(self._value, self.held),
            "Part of the model": (f"{port} <- {source}" for port, source in self.closed.items()),
            "Loops are opened at": self.opened,
            "Poles in 1/s": poles[:_SHOWN_POLES]
            + ([f"and {len(poles) - _SHOWN_POLES} faster ones"] if poles[_SHOWN_POLES:] else []),
        }
        lines = [f"Linearised {where}, with {len(self.states)} state{'' if len(self.states) == 1 else 's'}."]
        lines += [f"{title}: {text}" for title, items in lists.items() if (text := ", ".join(items))]
        if growing := np.count_nonzero(self.poles.real > 1e-7 * np.abs(self.poles)):
            lines.append(f"The model is unstable, with {growing} of its poles in the right half-plane.")
        gains = [
            {"steady gain": y} | dict(zip(self.inputs, row, strict=True))
            for y, row in zip(self.outputs, self.gain.tolist(), strict=True)
        ]
        return "\n".join([*lines, *self.notes, "", as_text(gains)])
