"""A Co-Simulation FMU, which integrates itself."""

import ctypes
import math
from contextlib import suppress
from dataclasses import replace

from fmpy import fmi2
from fmpy.fmi1 import FMICallException

from cosim.errors import EndRequested, SlaveError
from cosim.fmi.archive import Archive
from cosim.fmi.complaints import DISCARD, WARNING, Complaints
from cosim.fmi.variables import Variable
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import CallKind, Context, NativeCall, NativeCalls
from cosim.slaves.fmu import FmuSlave, first_few

_LEAST_PART = 2**-12


class StepOutcome(ctypes.Structure):
    """What fmi3DoStep writes back. The compiled engine knows these offsets."""

    _fields_ = (
        ("reached", ctypes.c_double),
        ("event", ctypes.c_bool),
        ("terminate", ctypes.c_bool),
        ("early_return", ctypes.c_bool),
    )


class CoSimulation(FmuSlave):
    def __init__(self, archive: Archive, spec: SlaveSpec, context: Context) -> None:
        super().__init__(archive, spec, context)
        self.rolls_back = self.can("canGetAndSetFMUstate")
        self.delays_feed_through = not spec.feedthrough
        self._retried = 0

    def is_direct(self, name: str, variable: Variable) -> bool:
        if self.spec.feedthrough:
            return bool(self.feeds_through(variable))
        if outputs := self.feeds_through(variable):
            listed = first_few(outputs)
            self.notes.append(
                f"{self.name}.{name} acts directly on {listed}. That path takes one step, because a Co-Simulation "
                "FMU cannot be read between setting its inputs and stepping it."
            )
        return False

    def late_inputs(self) -> list[Variable]:
        return [] if self.spec.feedthrough else list(self._written)

    def start(self) -> None:
        super().start()
        self._outcome, self._kept = StepOutcome(), ctypes.c_void_p()
        # FMI 3 promises that a discarded step changes nothing. Our own FMUs discard none.
        self._retries = self.spec.retry and self.can("canHandleVariableCommunicationStepSize")
        self._saves = self._retries and self.instance.fmi == 2 and not self.archive.is_ours
        self._saves &= self.can("canGetAndSetFMUstate")
        self._retries &= self._saves or self.instance.fmi == 3

    def save(self) -> None:
        """Keep the state for `roll_back`, apart from the one that a retry keeps."""
        with self.calling(math.nan):
            self.instance.save(self._kept)
        self._kept_pending = dict(self.pending)

    def roll_back(self) -> None:
        with self.calling(math.nan):
            self.instance.fmu.setFMUState(self._kept)
        self.pending.update(self._kept_pending)

    def output(self, time: float) -> None:
        try:
            if self.spec.feedthrough:
                self.write()
            self.read()
        except FMICallException as error:
            raise self.failed(error.function, error.status, time) from None

    def advance(self, time: float) -> None:
        with self.calling(time):
            self.write()
        if not self._stepped(time, self.step):
            self._rescue(time)

    def _stepped(self, time: float, step: float) -> bool:
        """Try a step. Return False if it was discarded and may be tried again."""
        try:
            if self._saves:
                self.instance.save(self.instance.saved)
            outcome = self.instance.fmu.doStep(time, step, not self._saves and not self._kept)
        except FMICallException as error:
            if error.status == DISCARD and error.function.endswith("DoStep") and self._retries:
                return False
            raise self.failed(error.function, error.status, time) from None
        if self.instance.fmi == 3:
            _, self._outcome.terminate, _, self._outcome.reached = outcome
            if self._outcome.terminate:
                raise EndRequested(step == self.step and math.isclose(self._outcome.reached, time + step))
        return True

    def _rescue(self, time: float) -> None:
        """Cover a discarded step in parts, halving each that is discarded in turn."""
        done, part, stepped = 0.0, 1.0, False
        while done < 1:
            if stepped:
                part *= 2 if done % (2 * part) == 0 and part < 0.25 else 1
            else:
                failure = self.failed(f"fmi{self.instance.fmi}DoStep", DISCARD, time)
                if isinstance(failure, EndRequested) or part <= _LEAST_PART:
                    raise failure
                with self.calling(time):
                    if self._saves:
                        self.instance.fmu.setFMUState(self.instance.saved)
                part /= 2
            start, end = time + done * self.step, time + (done + part) * self.step
            if stepped := self._stepped(start, end - start):
                done += part
        self.instance.complaints, self._retried = Complaints(), self._retried + 1

    def counts(self) -> dict[str, int]:
        return {"retried_steps": self._retried} if self._retried else {}

    def failed(self, call: str, status: int, time: float) -> Exception:
        if not call.endswith("DoStep") or status > DISCARD:
            return super().failed(call, status, time)
        ended, reached = self._outcome.terminate or status <= WARNING, self._outcome.reached
        if self.instance.fmi == 2:
            ended, reached = False, time
            with suppress(FMICallException):  # an FMU need not answer these
                ended = self.instance.fmu.getBooleanStatus(fmi2.fmi2Terminated)
                reached = self.instance.fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)
        if ended:
            return EndRequested(math.isclose(reached, time + self.step))
        advice = f", not even in parts of {_LEAST_PART * self.step:.2g} s" if self._retries else "; try a smaller one"
        return SlaveError(f"{super().failed(call, status, time)}. The FMU could not finish the step{advice}")

    def native_calls(self) -> NativeCalls:
        instance = self.instance
        name = f"fmi{instance.fmi}DoStep"
        step = NativeCall(
            CallKind.DO_STEP, name, instance.address(name), instance.fmu.component, instance.fmi, self._outcome
        )
        if self._retries:
            step = replace(step, rescue=self._rescue)
        if self._saves:
            get, free = (instance.address(instance.state_function(verb)) for verb in ("Get", "Free"))
            step = replace(step, saving=(get, free, ctypes.addressof(instance.saved)))
        writes, reads = self.exchanges(CallKind.SET), self.exchanges(CallKind.GET)
        output = [*writes, *reads] if self.spec.feedthrough else reads
        return output, [*writes, step], output
