"""The fast engine: one numba loop that interprets the plan as a table of C calls.

The table is data, so a new scenario compiles nothing. It does what `fmpy_engine` does, in the same order.
"""

import ctypes
import math
from typing import Any

import numba
import numpy as np

from cosim.master.blackbox import NOBODY, Blackbox, Field
from cosim.master.fmpy_engine import not_finite
from cosim.master.intrinsics import call_status, call_void
from cosim.master.plan import Link, Plan
from cosim.slaves.base import CallKind, NativeCall
from cosim.slaves.co_simulation import StepOutcome
from rgpm.native import Floats, Record, compile_cached, inline, pointer

COPY, CAPTURE = -1, -2
"""Operations besides those of `CallKind`."""
_FINE, _NOT_FINITE, _WARNING = -1, -2, 1
_FLOAT64, _FLOAT32, _BOOLEAN, _SIGNED, _UNSIGNED = range(5)
_EVENT, _TERMINATE, _EARLY, _REACHED = (
    getattr(StepOutcome, name).offset for name in ("event", "terminate", "early_return", "reached")
)

LINK = np.dtype([("source", np.int64), ("target", np.int64), ("gain", np.float64), ("offset", np.float64)])
OPERATION = np.dtype(
    [(name, np.int64) for name in ("kind", "slave", "every", "function", "instance", "fmi")]
    + [(name, np.int64) for name in ("start", "stop", "references", "count", "buffer", "encoding", "width")]
    + [("step", np.float64)]
)
"""`start` and `stop` delimit an operation's links, or its slots on the bus."""


@inline
def _load(op: Record, i: int) -> float:
    if op.encoding == _FLOAT32:
        return float(numba.carray(pointer(op.buffer), i + 1, np.float32)[i])
    data, bits = numba.carray(pointer(op.buffer + i * op.width), op.width, np.uint8), np.uint64(0)
    for byte in range(op.width):
        bits |= np.uint64(data[byte]) << np.uint64(8 * byte)
    if op.encoding == _SIGNED:
        unused = 64 - 8 * op.width
        return float(np.int64(bits << np.uint64(unused)) >> unused)
    return 1.0 * (bits != 0) if op.encoding == _BOOLEAN else float(bits)


@inline
def _store(op: Record, i: int, value: float) -> None:
    if op.encoding == _FLOAT32:
        numba.carray(pointer(op.buffer), i + 1, np.float32)[i] = value
        return
    whole = 1.0 * (value >= 0.5) if op.encoding == _BOOLEAN else np.rint(value)
    bits = np.uint64(np.int64(whole)) if whole < 0.0 else np.uint64(whole)
    data = numba.carray(pointer(op.buffer + i * op.width), op.width, np.uint8)
    for byte in range(op.width):
        data[byte] = bits >> np.uint64(8 * byte)


@inline
def _exchange(op: Record) -> int:
    if op.fmi == 2:
        return call_status(op.function, (op.instance, op.references, op.count, op.buffer))
    return call_status(op.function, (op.instance, op.references, op.count, op.buffer, op.stop - op.start))


def _run(
    operations: Record,
    links: Record,
    slots: Any,
    guarded: Any,
    captured: Any,
    bus: Floats,
    status: Any,
    inputs: Floats,
    rows: Floats,
    first: int,
    last: int,
    clock: tuple[float, float],
) -> tuple[int, int]:
    """Return (_FINE, 0), (_NOT_FINITE, 0), or the index of the operation that failed and its FMI status."""
    for n in range(len(rows)):
        k = first + n
        status[Field.CYCLE.value] = k
        for j in range(inputs.shape[1]):
            bus[j] = inputs[n, j]
        for index in range(len(operations)):
            op = operations[index]
            if op.every > 1 and k % op.every:
                continue
            status[Field.SLAVE.value] = op.slave
            if op.kind == COPY:
                for j in range(np.uint64(op.start), np.uint64(op.stop)):
                    link = links[j]
                    bus[np.uint64(link.target)] = link.gain * bus[np.uint64(link.source)] + link.offset
            elif op.kind == CallKind.KERNEL.value:
                call_void(op.function, (op.instance,))
            elif op.kind == CAPTURE:
                for j in range(len(guarded)):
                    if not math.isfinite(bus[guarded[j]]):
                        return _NOT_FINITE, 0
                for j in range(len(captured)):
                    rows[n, j] = bus[captured[j]]
                status[Field.CAPTURED.value] = k + 1
                if k == last:
                    break
            elif op.kind == CallKind.DO_STEP.value:
                time, out = k * clock[0] / clock[1], op.buffer
                if op.fmi == 2:
                    code = call_status(op.function, (op.instance, time, op.step, np.int32(1)))
                else:
                    results = (out + _EVENT, out + _TERMINATE, out + _EARLY, out + _REACHED)
                    code = call_status(op.function, (op.instance, time, op.step, np.int32(1), *results))
                if code > _WARNING or numba.carray(pointer(out + _TERMINATE), 1, np.uint8)[0]:
                    return index, code
            else:
                count = op.stop - op.start
                floats = numba.carray(pointer(op.buffer), count, np.float64)
                for j in range(count if op.kind == CallKind.SET.value else 0):
                    if op.encoding == _FLOAT64:
                        floats[j] = bus[slots[op.start + j]]
                    else:
                        _store(op, j, bus[slots[op.start + j]])
                code = _exchange(op)
                if code > _WARNING:
                    return index, code
                for j in range(count if op.kind == CallKind.GET.value else 0):
                    bus[slots[op.start + j]] = floats[j] if op.encoding == _FLOAT64 else _load(op, j)
    status[Field.SLAVE.value] = NOBODY
    return _FINE, 0


# No fused multiply-add here: a conversion has to round as it does in the Python engine.
_loop = compile_cached(numba.njit, _run, fastmath=False, nogil=True, no_cfunc_wrapper=True)


class CompiledEngine:
    def __init__(self, plan: Plan, blackbox: Blackbox) -> None:
        self._plan, self._blackbox = plan, blackbox
        self._operations: list[dict[str, Any]] = []
        self._names: dict[int, str] = {}
        self._links: list[Link] = []
        self._slots: list[int] = []
        calls = [member.slave.native_calls() for member in plan.members]
        for i, member in enumerate(plan.members):
            self._add_copy(member.direct, member.every)
            self._add_calls(i, calls[i][0])
        self._add_copy([link for member in plan.members for link in member.late], 1)
        self._operations.append({"kind": CAPTURE, "slave": NOBODY, "every": 1})
        for i in range(len(plan.members)):
            self._add_calls(i, calls[i][1])
        self._tables = (
            np.array([tuple(op.get(name, 0) for name in OPERATION.names or ()) for op in self._operations], OPERATION),
            np.array(self._links, LINK),
            np.array(self._slots, np.uint64),
            np.array([plan.slot(end) for end in plan.guarded], np.uint64),
            np.array([plan.slot(end) for end in plan.columns], np.uint64),
            plan.bus,
            np.frombuffer(blackbox.status, np.int64),
        )
        self.run(0, np.zeros((0, 0)), np.zeros((0, 0)), 0)  # loads or compiles the loop before anything is timed

    def _add_copy(self, links: list[Link], every: int) -> None:
        if links:
            span = {"start": len(self._links), "stop": len(self._links) + len(links)}
            self._operations.append({"kind": COPY, "slave": NOBODY, "every": every, **span})
            self._links += links

    def _add_calls(self, slave: int, calls: list[NativeCall]) -> None:
        member = self._plan.members[slave]
        for call in calls:
            op = {"kind": call.kind, "slave": slave, "every": member.every, "step": member.slave.step}
            op |= {"function": call.function, "instance": call.instance, "fmi": call.fmi}
            if call.kind == CallKind.DO_STEP:
                op["buffer"] = ctypes.addressof(call.detail)
            elif call.kind != CallKind.KERNEL:
                batch, dtype = call.detail, call.detail.buffer.dtype
                encodings = {"f": _FLOAT64 if dtype.itemsize == 8 else _FLOAT32, "i": _SIGNED, "u": _UNSIGNED}
                op |= {"start": len(self._slots), "stop": len(self._slots) + len(batch.slots)}
                op |= {"references": batch.references.ctypes.data, "count": len(batch.references)}
                op |= {"buffer": batch.buffer.ctypes.data, "width": dtype.itemsize}
                op["encoding"] = _BOOLEAN if batch.is_boolean else encodings[dtype.kind]
                self._slots += (member.base + batch.slots).tolist()
            self._names[len(self._operations)] = call.name
            self._operations.append(op)

    def run(self, first: int, inputs: Floats, rows: Floats, last: int) -> None:
        """Run a cycle for each row of `inputs`, from cycle `first`. In cycle `last` nothing advances."""
        clock = self._plan.clock
        index, code = _loop(*self._tables, inputs, rows, first, last, (clock.numerator, clock.denominator))
        if index == _NOT_FINITE:
            raise not_finite(self._plan, self._blackbox)
        if index != _FINE:
            slave = self._plan.members[self._operations[index]["slave"]].slave
            raise slave.failed(self._names[index], code, clock.time(self._blackbox.status[Field.CYCLE]))
