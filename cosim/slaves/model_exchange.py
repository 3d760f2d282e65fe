"""A Model Exchange FMU, integrated by `model_exchange.h`, with time, state and step events."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.errors import EndRequested, SlaveError
from cosim.fmi import sparsity
from cosim.fmi.variables import Variable
from cosim.native import LIBRARY
from cosim.slaves.base import CallKind, NativeCall, NativeCalls
from cosim.slaves.fmu import FmuSlave
from rgpm.support.native import Block

_TOLERANCE = 1e-6
_ENDED = 110
_TROUBLES = {
    111: "an event does not settle. Look for a loop of discrete equations",
    112: "events follow each other with no time between. The model chatters; add hysteresis",
    113: "the solver cannot go on: the states run away, or their derivatives are not finite. Check the model there",
}
_FUNCTIONS = {
    "set_time": "SetTime",
    "set_states": "SetContinuousStates",
    "get_states": "GetContinuousStates",
    "derivatives": "GetDerivatives GetContinuousStateDerivatives",
    "get_indicators": "GetEventIndicators",
    "nominals": "GetNominalsOfContinuousStates",
    "completed": "CompletedIntegratorStep",
    "enter_event": "EnterEventMode",
    "update": "NewDiscreteStates UpdateDiscreteStates",
    "enter_continuous": "EnterContinuousTimeMode",
}
"""In the struct's order. Where FMI 3 has another name, it comes second."""


class ModelExchange(FmuSlave):
    """A change of the held inputs is an event, so paths straight through the FMU take no step."""

    algebraic = True

    def is_direct(self, name: str, variable: Variable) -> bool:
        return bool(self.feeds_through(variable))

    def late_inputs(self) -> list[Variable]:
        return [v for v in self._written if not self.feeds_through(v)]

    def start(self) -> None:
        super().start()
        instance, description = self.instance, self.archive.description
        with self.calling(self.span[0]):
            n, m = (
                (instance.fmu.getNumberOfContinuousStates(), instance.fmu.getNumberOfEventIndicators())
                if instance.fmi == 3
                else (description.numberOfContinuousStates, description.numberOfEventIndicators or 0)
            )
        self._names = [f"fmi{instance.fmi}{names.split()[2 - instance.fmi]}" for names in _FUNCTIONS.values()]
        slots = np.array([slot for batch in self.writes for slot in batch.slots], np.int64)
        sizes = {"x": n, "dx": n, "z": m, "nominal": n, "history": 2 * (n + m) + 1, "work": 18 * n + 6 * m + 1}
        large: dict[str, Any] = {}
        if n >= sparsity.LARGE_WITHOUT_JACOBIAN:
            plan = sparsity.plan(sparsity.declared(description, n))
            large = {"plan": np.array(plan, np.int64), "kept": np.zeros(sparsity.kept_size(plan))}
        sizes["work"] += 0 if large else 3 * n * n
        self._block = block = LIBRARY.block(
            "Exchange",
            **dict(zip(_FUNCTIONS, map(instance.address, self._names), strict=True)),
            **{name: np.zeros(size) for name, size in sizes.items()},
            **large,
            declared=self._nominals(n),
            fmi=instance.fmi,
            states=n,
            indicators=m,
            input_count=len(slots),
            skipped=len(self.writes) + 1,
            dt=self.step,
            reached=self.span[0],
            slots=slots,
            values=self.values,
            applied=self.values[slots],
            hides_events=self.archive.by_openmodelica and m > 0 and self._switches_by_itself(),
            outlives_errors=self.archive.by_openmodelica,  # which answers a failed assertion so, and goes on
        )
        block.record["instance"] = instance.fmu.component
        block.record["solver"]["tolerance"] = self.spec.tolerance or _TOLERANCE
        written = [v for v in self._first_slot if v in self._written]
        smooth = [v for v in written if v.source.causality == "input" and v.source.variability == "continuous"]
        self._smooth_writes = self._batches("Set", smooth)
        self._forgets_inputs = m == 0 and smooth == written
        """It has no switch that could remember an input which is taken back at the same instant."""
        self._run("settle", self.span[0])

    def _switches_by_itself(self) -> bool:
        """Tell whether it has modes, as friction does. OpenModelica's simulator looks at those after each step too."""
        variables = self.archive.description.modelVariables
        return any(v.type == "Integer" and (v.causality, v.variability) == ("local", "discrete") for v in variables)

    def _nominals(self, count: int) -> NDArray[np.float64]:
        """Return the states' nominal values by the model description, or zeros. OpenModelica's FMUs report all as 1."""
        states = [known.variable.derivative for known in self.archive.description.derivatives]
        if not self.archive.by_openmodelica or len(states) != count:
            return np.zeros(count)
        return np.abs([float(state.nominal or getattr(state.declaredType, "nominal", None) or 0) for state in states])

    def _run(self, part: str, time: float) -> bool:
        status = getattr(LIBRARY, f"exchange_{part}")(self._block, time)
        if status > 0:
            raise self.failed(part, status, time)
        return bool(status == 0)

    def failed(self, call: str, status: int, time: float) -> Exception:
        if status == _ENDED:
            return EndRequested(math.isclose(self._block["reached"], time + self.step))
        if status in _TROUBLES:
            return SlaveError(f"at t = {self._block['reached']:g} s, {_TROUBLES[status]}")
        return super().failed(call if call.startswith("fmi") else self._names[self._block["failed"]], status, time)

    def _apply_inputs(self, time: float) -> None:
        self._block["forced"] = self._block["forced"] or bool(self.pending)
        if self._run("begin", time):
            with self.calling(time):
                self.write()
            self._run("settle", time)

    def event(self, time: float, change: Callable[[], None]) -> Block:
        """Carry out an event in which `change` sets something. Return the solver's block, with the states after it."""
        with self.calling(time):
            self.instance.fmu.enterEventMode()
            change()
        self._block["ended"] = 0
        self._run("settle", time)
        if self._block["ended"]:
            raise SlaveError("the FMU asks to end the simulation")
        return self._block

    def output(self, time: float) -> None:
        self._apply_inputs(time)
        with self.calling(time):
            self.read()

    def preview(self, time: float) -> None:
        if self._forgets_inputs:
            self._apply_inputs(time)
        with self.calling(time):
            self.read()

    def trial(self, time: float) -> None:
        """Without an event, so that no discrete state remembers a guess."""
        with self.calling(time):
            for batch in self._smooth_writes:
                batch.write(self.values)
            self.read()
        self._block["forced"] = 1

    def advance(self, time: float) -> None:
        self._apply_inputs(time)
        self._run("advance", time)

    def native_calls(self) -> NativeCalls:
        begin, settle, advance = (
            NativeCall(CallKind.CALL, part, LIBRARY.address(f"exchange_{part}"), self._block.address)
            for part in ("begin", "settle", "advance")
        )
        event = [begin, *self.exchanges(CallKind.SET), settle] if self.writes else []
        reads = self.exchanges(CallKind.GET)
        return [*event, *reads], [*event, advance], [*event, *reads] if self._forgets_inputs else reads

    def state(self) -> dict[str, Any]:
        return super().state() | self._block.dump()

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._block.restore(self._block.dump() | dict(state))  # a state of an earlier release lacks the Jacobian
