"""An FMU's equations as a function of its states and some inputs, with time standing still."""

import ctypes
import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate

import numpy as np
from fmpy.fmi1 import FMICallException

from cosim.errors import RunError, SlaveError
from cosim.fmi.complaints import DISCARD, Complaints
from cosim.fmi.instance import Batch
from cosim.slaves.fmu import FmuSlave
from cosim.slaves.model_exchange import ModelExchange
from rgpm.support.native import Floats


def state_names(slave: FmuSlave, rates: bool = False) -> list[str]:
    """Return the FMU's states in their order, or their derivatives."""
    known = (x.variable if rates else x.variable.derivative for x in slave.archive.description.derivatives)
    return [name for x in known if (found := slave.variables.own(x.name)) for name in found[0].elements]


def pointer(array: Floats) -> tuple[object, int]:
    return array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)), len(array)


class Scalars:
    """Numbers of an FMU, by its own names. FMI 3 exchanges an array only as a whole."""

    def __init__(self, slave: FmuSlave, names: Sequence[str]) -> None:
        found = [x for name in names if (x := slave.variables.own(name))]
        variables = sorted({variable: None for variable, _ in found}, key=lambda variable: variable.source.type)
        starts = [*accumulate((math.prod(variable.shape) for variable in variables), initial=0)]
        slots = {variable: range(starts[i], starts[i + 1]) for i, variable in enumerate(variables)}
        self.sources = [variable.source for variable, _ in found]
        self.references = [variable.source.valueReference for variable in variables]
        self.memory, self.places = np.zeros(starts[-1]), [slots[variable][index or 0] for variable, index in found]
        groups = [[v for v in variables if v.source.type == kind] for kind in {v.source.type for v in variables}]
        self._reads, self._writes = (
            [Batch(slave.instance, verb, group, [i for v in group for i in slots[v]]) for group in groups]
            for verb in ("Get", "Set")
        )

    def read(self) -> Floats:
        for batch in self._reads:
            batch.read(self.memory)
        return self.memory[self.places]

    def write(self, values: Floats) -> None:
        """The other elements of an array keep what was last read."""
        self.memory[self.places] = values
        for batch in self._writes:
            batch.write(self.memory)


class Equations:
    """Called with the states and then `inputs`, it gives the states' rates and then `outputs`.

    Discrete variables and the branches of conditions change only in `settle`.
    """

    def __init__(self, slave: ModelExchange, time: float, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.slave, self.time, self._fmu = slave, time, slave.instance.fmu
        states = state_names(slave)
        self._knowns, self._unknowns = [*states, *inputs], [*state_names(slave, rates=True), *outputs]
        every, n = Scalars(slave, inputs), len(states)
        self._is_smooth = np.array([x.variability == "continuous" for x in every.sources], bool)
        self._smooth, self._stepwise = (
            Scalars(slave, np.array(inputs, str)[chosen].tolist()) for chosen in (self._is_smooth, ~self._is_smooth)
        )
        self._outputs, self._block = Scalars(slave, outputs), slave.event(time, slave.write)
        self._states, self._rates, self._indicators = np.zeros(n), np.zeros(n), np.zeros(len(self._block["z"]))
        self._pointers = [pointer(array) for array in (self._states, self._rates, self._indicators)]
        self._get_rates = getattr(self._fmu, "getDerivatives", None) or self._fmu.getContinuousStateDerivatives
        self.nominal = self._block["nominal"].copy()
        self.point = np.concatenate([self._block["x"], every.read()])
        """Where the last event was."""
        self._kept, self._stepped = self.point, self._stepwise.read()
        self._smooth.read()
        self._can_return = slave.can("canGetAndSetFMUstate") and not slave.archive.by_openmodelica
        self.keep()

    @property
    def next_event(self) -> float:
        return float(self._block["next_event"])

    def _put(self, values: Floats) -> None:
        self._states[:] = values[: len(self._states)]
        if len(self._states):
            self._fmu.setContinuousStates(*self._pointers[0])
        self._smooth.write(values[len(self._states) :][self._is_smooth])

    def _step(self, values: Floats) -> None:
        """Parameters and discrete inputs can be set only in an event."""
        self._stepped = values[len(self._states) :][~self._is_smooth]
        self.slave.event(self.time, lambda: self._stepwise.write(self._stepped))

    def __call__(self, values: Floats) -> Floats:
        """Return NaN outside the model's domain."""
        try:
            if (values[len(self._states) :][~self._is_smooth] != self._stepped).any():
                self._put(self.point)
                self._step(values)
            self._put(values)
            outputs = self._outputs.read()  # first, since OpenModelica's FMUs take all for fresh once the rates are
            if len(self._rates):
                self._get_rates(*self._pointers[1])
            return np.concatenate([self._rates, outputs])
        except (FMICallException, SlaveError) as error:
            if getattr(error, "status", None) != DISCARD and not self.slave.archive.by_openmodelica:
                self._recover(error)
            return np.full(len(self._unknowns), math.nan)

    def at_time(self, time: float, values: Floats) -> Floats:
        self._fmu.setTime(time)
        found = self(values) + (math.nan if self.switches() else 0)
        self._fmu.setTime(self.time)
        return found

    def switches(self) -> bool:
        """Tell whether an event lies between `point` and the values of the last call."""
        with suppress(FMICallException):
            if len(self._indicators):
                self._fmu.getEventIndicators(*self._pointers[2])
        return bool(((self._indicators > 0) != (self._block["z"] > 0)).any())

    def settle(self, values: Floats) -> Floats:
        """Carry out an event there, and return the states after it. Raises SlaveError if the FMU rejects the point."""
        try:
            self(values)
            with self.slave.calling(self.time):
                self._fmu.completedIntegratorStep(False)
                self._step(values)
        except SlaveError as error:
            self._recover(error)
            raise
        self.point = np.concatenate([self._block["x"], values[len(self._states) :]])
        return self.point[: len(self._states)]

    def keep(self) -> None:
        """Remember the last event, for `go_back`."""
        self._kept = self.point
        if self._can_return:
            self._put(self.point)
            self.slave.instance.save(self.slave.instance.saved)

    def go_back(self) -> None:
        """An FMU that cannot set its state gets the same values again, and may still remember where it has been."""
        if self._can_return:
            self._fmu.setFMUState(self.slave.instance.saved)
        self.point = self._kept
        self._put(self.point)
        self._step(self.point)

    def _recover(self, error: Exception) -> None:
        instance = self.slave.instance
        if not (self._can_return or self.slave.archive.by_openmodelica):
            cause = instance.failure(error.function, error.status) if isinstance(error, FMICallException) else error
            raise RunError(
                f"'{self.slave.name}' failed at a point that was only tried, and cannot be set back: {cause}. "
                "Choose a point farther from the limits of the model."
            ) from None
        instance.complaints = Complaints(self.slave.archive.by_openmodelica)
        self.go_back()

    def derivatives(self) -> Floats:
        """Return the FMU's own directional derivatives at `point`, with NaN where it offers none."""
        found, n = np.full((len(self._unknowns), len(self._knowns)), math.nan), len(self._states)
        offered = [(x.causality, x.variability) == ("output", "continuous") for x in self._outputs.sources]
        rows, columns = (np.flatnonzero([*[True] * n, *chosen]) for chosen in (offered, self._is_smooth))
        wanted = Scalars(self.slave, [self._unknowns[i] for i in rows])
        size = [len(wanted.memory)] if self.slave.instance.fmi == 3 else []
        self(self.point)
        for j in columns if self.slave.archive.differentiates and len(rows) else ():
            seed = Scalars(self.slave, [self._knowns[j]])
            seed.memory[seed.places] = 1
            try:
                column = self._fmu.getDirectionalDerivative(wanted.references, seed.references, seed.memory, *size)
                found[rows, j] = np.array(column)[wanted.places]
            except FMICallException as error:
                if error.status != DISCARD:
                    self._recover(error)
        return found
