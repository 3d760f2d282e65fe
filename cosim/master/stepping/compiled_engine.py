"""The fast engine: writes the plan as a table of C calls, which `engine.h` works through.

The table is data, so a new scenario compiles nothing. A slave that is written in Python is called back.
"""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.errors import SlaveError
from cosim.master.blackbox import NOBODY, Field
from cosim.master.planning.plan import Link, Member, Plan
from cosim.master.stepping.fmpy_engine import Buffers, not_finite
from cosim.master.stepping.loops import nothing
from cosim.native import LIBRARY
from cosim.slaves.base import CallKind, NativeCall

_COPY = len(CallKind)
_FLOAT64, _FLOAT32, _BOOLEAN, _SIGNED, _UNSIGNED = range(5)
_RAISED, _DOES_NOT_FIT, _NOT_FINITE, _NOT_SAVED = 99, 100, 101, 102
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_double)
_OPERATION, _LINK, _LANE = (LIBRARY.structs[name].dtype for name in ("Operation", "Link", "Lane"))


def _calls(member: Member) -> list[list[NativeCall]]:
    return [
        own if other is None else [] if other is nothing else [NativeCall(CallKind.CALL, "", 0, 0, detail=other)]
        for own, other in zip(member.slave.native_calls(), (member.output, member.advance, member.preview), strict=True)
    ]


class CompiledEngine:
    def __init__(self, plan: Plan, buffers: Buffers, lanes: list[list[int]] | None = None) -> None:
        """Each of `lanes` lists the members that one thread advances."""
        self._plan, self._status = plan, buffers.status
        self._members = lanes or [list(range(len(plan.members)))]
        self._operations: list[dict[str, Any]] = []
        self._links: list[Link] = []
        self._slots: list[int] = []
        self._callbacks: list[Any] = []
        self._raised: dict[int, BaseException] = {}
        calls = [_calls(member) for member in plan.members]
        for i, member in enumerate(plan.members):
            self._add_copy(member.direct, member.every)
            self._add_calls(i, calls[i][0])
        self._add_copy([link for member in plan.members for link in member.late], 1)
        outputs, self._lanes = len(self._operations), np.zeros(len(self._members), _LANE)
        for lane, members in zip(self._lanes, self._members, strict=True):
            lane["start"] = len(self._operations)
            for i in members:
                self._add_calls(i, calls[i][1])
            lane["stop"] = len(self._operations)
        previews = len(self._operations)
        for i, member in enumerate(plan.members):
            self._add_copy(member.direct, member.every)
            self._add_calls(i, calls[i][2])
        table = [tuple(op.get(name, 0) for name in _OPERATION.names or ()) for op in self._operations]
        self._block = LIBRARY.block(
            "Engine",
            outputs=outputs,
            previews=previews,
            end=len(table),
            origin=plan.clock.origin,
            lane_count=len(self._lanes),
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
            lanes=self._lanes,
            bus=plan.bus,
            inputs=buffers.inputs,
            held=buffers.held,
            rows=buffers.rows,
            box=np.frombuffer(buffers.status, np.int64),
        )
        self._walk, self._address = LIBRARY.function("engine_walk"), self._block.address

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
                op["save"], op["release"], op["state"] = call.saving
                op["rescue"] = self._callback(call.rescue) if call.rescue else 0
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

    def run(self, first: int, count: int, last: int) -> None:
        """Run `count` cycles from `first`. In cycle `last` nothing advances."""
        self._lanes["asked"] = self._lanes["done"] = self._lanes["status"] = 0
        serve, others = LIBRARY.engine_serve, range(1, len(self._lanes))
        threads = [threading.Thread(target=serve, args=(self._block, lane), daemon=True) for lane in others]
        try:
            for thread in threads:
                thread.start()
            status = LIBRARY.engine_run(self._block, first, count, last)
        finally:
            self._lanes["asked"] = -1
            for thread in threads:
                thread.join()
        if status:
            raise self._failure(status)

    def walk(self, first: int, count: int) -> None:
        """Run `count` cycles from `first`, and then compute the outputs of the next one ahead.

        With several lanes, `count` has to be 0.
        """
        if status := self._walk(self._address, first, count):
            raise self._failure(status)

    def _failure(self, status: int) -> BaseException:
        if status == _NOT_FINITE:
            return not_finite(self._plan, self._status)
        stops = {int(lane["failed"]): int(lane["status"]) for lane in self._lanes[1:] if lane["status"]}
        stops[self._block["failed"]] = status
        self._errors = {self._operations[i]["slave"]: self._error(i, status) for i, status in stops.items()}
        worst = min(self._errors, key=lambda i: (getattr(self._errors[i], "reached", -1), i))
        self._status[Field.SLAVE] = worst
        return self._errors[worst]

    def _error(self, index: int, status: int) -> BaseException:
        op = self._operations[index]
        slave = self._plan.members[op["slave"]].slave
        if status == _RAISED:
            return self._raised.pop(index)
        if status == _NOT_SAVED:
            return SlaveError("the FMU cannot save its state, though it claims to. Give the slave `retry: no`")
        if status == _DOES_NOT_FIT:
            try:
                op["call"].detail.check(slave.values)
            except SlaveError as error:
                return error
        return slave.failed(op["call"].name, status, self._plan.clock.at(self._status[Field.CYCLE]))

    def not_advanced(self, failed: int) -> list[int]:
        """Return the members that have yet to make the step in which the member `failed` stopped."""
        return [i for lane in self._members for stopped in self._errors if stopped in lane for i in lane if i > stopped]
