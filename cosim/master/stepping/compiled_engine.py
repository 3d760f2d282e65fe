"""The fast engine: writes the plan as a table of C calls, which `engine.h` works through.

The table is data, so a new scenario compiles nothing. A slave that is written in Python is called back.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.master.planning.plan import Link, Plan
from cosim.master.stepping.fmpy_engine import not_finite
from cosim.master.supervising.blackbox import NOBODY, Blackbox, Field
from cosim.native import LIBRARY
from cosim.slaves.base import CallKind, NativeCall
from rgpm.native import Floats

_COPY = len(CallKind)
_FLOAT64, _FLOAT32, _BOOLEAN, _SIGNED, _UNSIGNED = range(5)
_RAISED, _DOES_NOT_FIT, _NOT_FINITE = 99, 100, 101
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_double)
_OPERATION, _LINK, _LANE = (LIBRARY.structs[name].dtype for name in ("Operation", "Link", "Lane"))


class CompiledEngine:
    def __init__(self, plan: Plan, blackbox: Blackbox) -> None:
        self._plan, self._blackbox = plan, blackbox
        self._operations: list[dict[str, Any]] = []
        self._links: list[Link] = []
        self._slots: list[int] = []
        self._callbacks: list[Any] = []
        self._raised: dict[int, BaseException] = {}
        calls = [member.slave.native_calls() for member in plan.members]
        for i, member in enumerate(plan.members):
            self._add_copy(member.direct, member.every)
            self._add_calls(i, calls[i][0])
        self._add_copy([link for member in plan.members for link in member.late], 1)
        outputs, lanes = len(self._operations), np.zeros(1, _LANE)
        for i in range(len(plan.members)):
            self._add_calls(i, calls[i][1])
        lanes["start"], lanes["stop"] = outputs, len(self._operations)
        table = [tuple(op.get(name, 0) for name in _OPERATION.names or ()) for op in self._operations]
        self._block = LIBRARY.block(
            "Engine",
            outputs=outputs,
            lane_count=len(lanes),
            guarded_count=len(plan.guarded),
            captured_count=len(plan.columns),
            input_count=len(plan.scenario.inputs),
            numerator=plan.clock.numerator,
            denominator=plan.clock.denominator,
            operations=np.array(table, _OPERATION),
            links=np.array(self._links, _LINK),
            slots=np.array(self._slots, np.int64),
            guarded=np.array([plan.slot(end) for end in plan.guarded], np.int64),
            captured=np.array([plan.slot(end) for end in plan.columns], np.int64),
            lanes=lanes,
            bus=plan.bus,
            box=np.frombuffer(blackbox.status, np.int64),
        )

    def _add_copy(self, links: list[Link], every: int) -> None:
        if links:
            span = {"start": len(self._links), "stop": len(self._links) + len(links)}
            self._operations.append({"kind": _COPY, "slave": NOBODY, "every": every, **span})
            self._links += links

    def _callback(self, function: Callable[[float], None]) -> int:
        """Return a C address for the operation that is added next. An exception waits until the engine returns."""
        index = len(self._operations)

        def call(_: int, time: float) -> int:
            try:
                function(time)
            except BaseException as error:
                self._raised[index] = error
                return _RAISED
            return 0

        self._callbacks.append(_CALLBACK(call))
        return ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value or 0

    def _add_calls(self, slave: int, calls: list[NativeCall]) -> None:
        member = self._plan.members[slave]
        for call in calls:
            op = {"kind": call.kind, "slave": slave, "every": member.every, "step": member.slave.step, "call": call}
            op |= {"function": call.function or self._callback(call.detail), "instance": call.instance, "fmi": call.fmi}
            if call.kind == CallKind.DO_STEP:
                op["buffer"] = ctypes.addressof(call.detail)
            elif call.kind in (CallKind.GET, CallKind.SET):
                batch, dtype = call.detail, call.detail.buffer.dtype
                encodings = {"f": _FLOAT64 if dtype.itemsize == 8 else _FLOAT32, "i": _SIGNED, "u": _UNSIGNED}
                op |= {"start": len(self._slots), "stop": len(self._slots) + len(batch.slots)}
                op |= {"references": batch.references.ctypes.data, "count": len(batch.references)}
                op |= {"buffer": batch.buffer.ctypes.data, "width": dtype.itemsize}
                op |= {"least": batch.least, "most": batch.most}
                op["encoding"] = _BOOLEAN if batch.is_boolean else encodings[dtype.kind]
                self._slots += (member.base + batch.slots).tolist()
            self._operations.append(op)

    def run(self, first: int, inputs: Floats, rows: Floats, last: int) -> None:
        """Run a cycle for each row of `inputs`, from cycle `first`. In cycle `last` nothing advances."""
        status = LIBRARY.engine_run(self._block, inputs, rows, first, len(rows), last)
        if status == _NOT_FINITE:
            raise not_finite(self._plan, self._blackbox)
        if status:
            op = self._operations[self._block["failed"]]
            self._blackbox.status[Field.SLAVE] = op["slave"]
            if status == _RAISED:
                raise self._raised.pop(self._block["failed"])
            slave = self._plan.members[op["slave"]].slave
            if status == _DOES_NOT_FIT:
                op["call"].detail.check(slave.values)
            raise slave.failed(op["call"].name, status, self._plan.clock.time(self._blackbox.status[Field.CYCLE]))
