"""A Co-Simulation FMU, which integrates itself."""

import ctypes
import math

from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from cosim.errors import EndRequested, SlaveError
from cosim.fmi.instance import DISCARD, WARNING, Batch
from cosim.fmi.variables import Variable
from cosim.slaves.base import CallKind, NativeCall
from cosim.slaves.fmu import FmuSlave


class StepOutcome(ctypes.Structure):
    """What fmi3DoStep writes back. The compiled engine knows these offsets."""

    _fields_ = (
        ("reached", ctypes.c_double),
        ("event", ctypes.c_bool),
        ("terminate", ctypes.c_bool),
        ("early_return", ctypes.c_bool),
    )


class CoSimulation(FmuSlave):
    def is_direct(self, name: str, variable: Variable) -> bool:
        if outputs := self.feeds_through(variable):
            listed = ", ".join(outputs[:5]) + ", ..." * (len(outputs) > 5)
            self.notes.append(
                f"{self.name}.{name} acts directly on {listed}. That path takes one step, because a Co-Simulation "
                "FMU cannot be read between setting its inputs and stepping it."
            )
        return False

    def open(self) -> None:
        super().open()
        self._outcome = StepOutcome()

    def output(self, time: float) -> None:
        try:
            self.read()
        except FMICallException as error:
            raise self.failed(error.function, error.status, time) from None

    def advance(self, time: float) -> None:
        try:
            self.write()
            outcome = self.instance.fmu.doStep(time, self.step)
        except FMICallException as error:
            raise self.failed(error.function, error.status, time) from None
        if self.instance.fmi == 3:
            _, self._outcome.terminate, _, self._outcome.reached = outcome
            if self._outcome.terminate:
                raise self.failed("fmi3DoStep", 0, time)

    def failed(self, call: str, status: int, time: float) -> Exception:
        """A discarded step is not repeated: that would take a copy of the FMU's state before every step."""
        if not call.endswith("DoStep") or status > DISCARD:
            return super().failed(call, status, time)
        ended, reached = self._outcome.terminate or status <= WARNING, self._outcome.reached
        if self.instance.fmi == 2:
            ended, reached = False, time
            try:
                ended = self.instance.fmu.getBooleanStatus(fmi2.fmi2Terminated)
                reached = self.instance.fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)
            except FMICallException:
                pass  # an FMU need not answer these
        if ended:
            return EndRequested(math.isclose(reached, time + self.step))
        return SlaveError(f"{super().failed(call, status, time)}. The FMU could not finish the step; try a smaller one")

    def native_calls(self) -> tuple[list[NativeCall], list[NativeCall]]:
        instance = self.instance

        def call(kind: CallKind, name: str, detail: Batch | StepOutcome) -> NativeCall:
            return NativeCall(kind, name, instance.address(name), instance.fmu.component, instance.fmi, detail)

        step = call(CallKind.DO_STEP, f"fmi{instance.fmi}DoStep", self._outcome)
        writes = [call(CallKind.SET, batch.function, batch) for batch in self.writes]
        return [call(CallKind.GET, batch.function, batch) for batch in self.reads], [*writes, step]
