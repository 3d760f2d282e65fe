"""A Model Exchange FMU, integrated by FMPy's CVode, with time, state and step events."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from fmpy.fmi1 import FMICallException

from cosim.errors import EndRequested, SlaveError
from cosim.fmi.instance import DISCARD
from cosim.fmi.variables import Variable
from cosim.slaves.fmu import FmuSlave

_TOLERANCE = 1e-6
_MOST_EVENTS = 10_000


class ModelExchange(FmuSlave):
    """A change of the held inputs is an event, so paths straight through the FMU take no step."""

    def is_direct(self, name: str, variable: Variable) -> bool:
        return bool(self.feeds_through(variable))

    def start(self) -> None:
        from fmpy.sundials import CVodeSolver

        super().start()
        fmu, description, three = self.instance.fmu, self.archive.description, self.instance.fmi == 3
        self._failure: FMICallException | None = None
        self._applied, self._ended = self._held(), False
        with self.calling(0.0):
            self._iterate()
            states = fmu.getNumberOfContinuousStates() if three else description.numberOfContinuousStates
            self._solver = CVodeSolver(
                nx=states,
                nz=fmu.getNumberOfEventIndicators() if three else description.numberOfEventIndicators,
                get_x=fmu.getContinuousStates,
                get_nominals=self._nominals,
                set_x=self._guarded(fmu.setContinuousStates),
                get_dx=self._guarded(fmu.getContinuousStateDerivatives if three else fmu.getDerivatives, poison=True),
                get_z=self._guarded(fmu.getEventIndicators),
                set_time=self._guarded(fmu.setTime),
                input=SimpleNamespace(apply=lambda time: None),
                startTime=0.0,
                maxStep=self.step,
                relativeTolerance=self.spec.tolerance or _TOLERANCE,
                maxNumSteps=100_000,
            )

    def _nominals(self, out: Any, count: int) -> None:
        """Some tools report 0, which would leave CVode without a tolerance."""
        self.instance.fmu.getNominalsOfContinuousStates(out, count)
        for i in range(count):
            out[i] = abs(out[i]) if 0 < abs(out[i]) < math.inf else 1.0

    def _guarded(self, function: Callable[..., Any], poison: bool = False) -> Callable[..., None]:
        """An exception cannot pass through CVode. NaN derivatives make it try a smaller step, or give up."""

        def call(*arguments: Any) -> None:
            try:
                if self._failure is None or self._failure.status == DISCARD:
                    function(*arguments)
                    self._failure = None if poison else self._failure
            except FMICallException as error:
                self._failure = error
            for i in range(arguments[1] if poison and self._failure else 0):
                arguments[0][i] = math.nan

        return call

    def _held(self) -> bytes:
        return b"".join(self.values[batch.slots].tobytes() for batch in self.writes)

    def _iterate(self) -> None:
        fmu = self.instance.fmu
        update = fmu.updateDiscreteStates if self.instance.fmi == 3 else fmu.newDiscreteStates
        for _ in range(_MOST_EVENTS):
            again, self._ended, _, _, has_next, next_time = update()
            self._next_event = next_time if has_next else math.inf
            if self._ended:
                return
            if not again:
                fmu.enterContinuousTimeMode()
                return
        raise SlaveError(f"an event did not settle in {_MOST_EVENTS:,} rounds. Look for a loop of discrete equations")

    def _event(self, time: float, with_inputs: bool) -> None:
        self.instance.fmu.enterEventMode()
        if with_inputs:
            self.write()
        self._iterate()
        if not self._ended:
            self._solver.reset(time)

    def _apply_inputs(self, time: float) -> None:
        if not self._ended and (self.pending or self._held() != self._applied):
            self._applied = self._held()
            self._event(time, with_inputs=True)

    def output(self, time: float) -> None:
        with self.calling(time):
            self._apply_inputs(time)
            self.read()

    def preview(self, time: float) -> None:
        with self.calling(time):
            self.read()

    def _integrate(self, time: float, until: float) -> tuple[bool, float]:
        try:
            crossed, _, reached = self._solver.step(time, until)
        except RuntimeError as error:
            raise self._failure or SlaveError(f"the solver failed: {str(error).rpartition(': ')[2]}") from None
        if self._failure:
            raise self._failure
        return crossed, reached

    def advance(self, time: float) -> None:
        fmu, end = self.instance.fmu, time + self.step
        close = 1e-9 * self.step + 1e-14 * end
        with self.calling(time):
            self._apply_inputs(time)
            for _ in range(_MOST_EVENTS):
                if self._ended:
                    raise EndRequested(time >= end - close)
                if time >= end - close:
                    return
                until = self._next_event if self._next_event <= end + close else end
                crossed, time = self._integrate(time, until) if until > time + close else (False, max(until, time))
                fmu.setTime(time)
                wants_event, self._ended = fmu.completedIntegratorStep()
                if not self._ended and (crossed or wants_event or time >= self._next_event - close):
                    self._event(time, with_inputs=False)
        raise SlaveError(f"more than {_MOST_EVENTS:,} events in one step. The model chatters; add hysteresis")
