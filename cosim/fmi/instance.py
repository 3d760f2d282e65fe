"""A loaded FMU. It hides the differences between FMI 2 and 3, and passes on the FMU's log."""

import ctypes
import itertools
import logging
import math
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import fmpy
import numpy as np
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from cosim import reuse
from cosim.errors import SlaveError
from cosim.fmi.archive import Archive
from cosim.fmi.complaints import DISCARD, ERROR, FATAL, WARNING, Complaints, lenient
from cosim.fmi.variables import Variable

LOG = logging.getLogger("cosim.fmu")
_STATUS_NAMES = {DISCARD: "discard", ERROR: "error", FATAL: "fatal", 5: "pending"}
_FMI2_TYPES = {"Real": "f8", "Integer": "i4", "Enumeration": "i4", "Boolean": "i4"}

_numbers = itertools.count(1)
_living: dict[int, "Instance"] = {}
_sharers: WeakKeyDictionary[Archive, set["_Unpacked"]] = WeakKeyDictionary()


@contextmanager
def silenced() -> Iterator[None]:
    """Drop what FMUs say of points that are only tried. The complaint about one that counts is in its error."""
    was_disabled, LOG.disabled = LOG.disabled, True
    try:
        yield
    finally:
        LOG.disabled = was_disabled


def _receive(environment: int | None, status: int, message: bytes | None) -> None:
    text = (message or b"").decode(errors="replace").strip()
    instance = _living.get(environment or 0) or next(reversed(_living.values()), None)
    if instance is not None and status >= WARNING:
        instance.complaints.add(status, text)
    level = logging.INFO if status < WARNING else logging.WARNING if status == WARNING else logging.ERROR
    LOG.log(level, "%s: %s", instance.name if instance else "FMU", text)


# FMPy's proxy, which formats FMI 2's variable arguments, keeps one callback for the whole process.
_FMI2_LOGGER = fmi2.fmi2CallbackLoggerTYPE(lambda env, name, status, category, text: _receive(env, status, text))


class Batch:
    """Variables of one type, read or written in one call. `slots` says where their values lie in the slave's memory."""

    def __init__(self, instance: "Instance", verb: str, variables: Sequence[Variable], slots: Sequence[int]) -> None:
        kind = variables[0].source.type
        if instance.fmi == 2:
            dtype, kind = _FMI2_TYPES[kind], kind.replace("Enumeration", "Integer")
        else:
            kind = kind.replace("Enumeration", "Int64")
            dtype = kind.lower().replace("boolean", "uint8")
        self.function = f"fmi{instance.fmi}{verb}{kind}"
        self.is_boolean = kind == "Boolean"
        self.references = np.array([variable.source.valueReference for variable in variables], np.uint32)
        self.slots = np.array(slots, np.int64)
        self.buffer = np.zeros(len(slots), dtype)
        self._names = [name for variable in variables for name in variable.elements]
        self._kind, self._narrow = kind, dtype not in ("f8", "float64") and not self.is_boolean
        limits: Any = (np.finfo if self.buffer.dtype.kind == "f" else np.iinfo)(self.buffer.dtype)
        # The largest 64-bit integer rounds up to a float that no longer fits.
        self.least, self.most = float(limits.min), min(float(limits.max), float(limits.max * (1 - 2**-53) + 1))
        self._call = getattr(instance.fmu, self.function)
        pointer_type = getattr(instance.fmu.dll, self.function).argtypes[3]
        self._arguments = (
            instance.fmu.component,
            self.references.ctypes.data_as(ctypes.POINTER(ctypes.c_uint)),
            len(self.references),
            self.buffer.ctypes.data_as(pointer_type),
            *([len(slots)] if instance.fmi == 3 else []),
        )

    def read(self, values: Any) -> None:
        self._call(*self._arguments)
        values[self.slots] = self.buffer != 0 if self.is_boolean else self.buffer

    def check(self, values: Any) -> None:
        for name, value in zip(self._names, values[self.slots].tolist(), strict=True):
            whole = self.buffer.dtype.kind != "f"
            if (whole and math.isnan(value)) or not self.least <= np.nan_to_num(np.rint(value)) <= self.most:
                raise SlaveError(
                    f"{value:g} does not fit the {self._kind} variable '{name}', which holds {self.least:.10g} to "
                    f"{self.most:.10g}. Scale or limit its source"
                )

    def write(self, values: Any) -> None:
        if self._narrow:
            self.check(values)
        given = values[self.slots]
        self.buffer[:] = given if self.buffer.dtype.kind == "f" else given >= 0.5 if self.is_boolean else np.rint(given)
        self._call(*self._arguments)


class _Unpacked:
    """An FMU's files, and FMPy's object for its binary while that is loaded.

    Our own binaries have no global state, so all of their instances use one copy of the files.
    """

    def __init__(self, archive: Archive, interface: Any) -> None:
        self.fmu: Any = None
        self._sharers = _sharers.setdefault(archive, set()) if archive.is_ours else set()
        if other := next(iter(self._sharers), None):
            self.folder: tempfile.TemporaryDirectory[str] = other.folder
            self.library: Path = other.library
        else:
            self.folder = tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True)
            try:
                self.library = archive.unpack(interface, Path(self.folder.name))
            except BaseException:
                self.folder.cleanup()
                raise
        self._sharers.add(self)

    def close(self) -> None:
        if self.fmu:
            self.fmu.freeLibrary()
        self._sharers.discard(self)
        if not self._sharers:
            self.folder.cleanup()


class Instance:
    """Unpacks the FMU on creation; `load` then runs its code.

    In a study, a closed instance leaves its files to the next. Our own binaries also stay loaded.
    """

    def __init__(self, archive: Archive, interface: Any, name: str) -> None:
        self.name, self.fmi = name, archive.fmi
        self.complaints = Complaints(archive.by_openmodelica)
        self.fmu: Any = None
        self._archive, self._interface = archive, interface
        self._is_exchange = interface is archive.description.modelExchange
        self._files = reuse.cache().take((archive, self._is_exchange)) or _Unpacked(archive, interface)
        self.saved = ctypes.c_void_p()
        """The state from which a discarded step is repeated, or which is being serialised."""
        self._batches: dict[tuple[str, Variable], Batch] = {}
        self._number, self._worst, self._running, self._closed = next(_numbers), 0, False, False

    def load(self, debug_log: bool) -> None:
        classes = (fmi2.FMU2Slave, fmi2.FMU2Model) if self.fmi == 2 else (fmi3.FMU3Slave, fmi3.FMU3Model)
        here, folder = os.getcwd(), self._files.folder.name
        self.fmu, self._files.fmu = self._files.fmu, None
        try:
            self.fmu = self.fmu or lenient(classes[self._is_exchange], self.complaints)(
                guid=self._archive.description.guid,
                modelIdentifier=self._interface.modelIdentifier,
                unzipDirectory=folder,
                instanceName=self.name,
                libraryPath=str(self._files.library),
            )
        except Exception as error:  # FMPy raises plain Exceptions
            cause = re.sub(r"^Failed to load shared library .*?\. ", "", str(error)).replace(folder, "")
            raise self._archive.error(
                f"has a binary that cannot be loaded: {cause}. If a library is named, install it or put it on the "
                "library path; else export the FMU again for this system, with its libraries included."
            ) from None
        finally:
            os.chdir(here)  # FMPy leaves the process in the binary's folder if loading fails
        _living[self._number], self.fmu.instanceName = self, self.name
        try:
            if self.fmi == 2:
                self.fmu.instantiate(callbacks=self._callbacks(), loggingOn=debug_log)
                if self._archive.by_openmodelica and not debug_log:  # else it keeps the text of an assertion to itself
                    self.fmu.setDebugLogging(True, ["logStatusError"])
            else:
                self.fmu.instantiate(
                    loggingOn=debug_log, logMessage=lambda _, s, c, text: _receive(self._number, s, text)
                )
        except Exception:
            raise SlaveError(f"the FMU could not be instantiated{self.complaints}") from None

    def _callbacks(self) -> Any:
        callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger = _FMI2_LOGGER
        callbacks.allocateMemory = ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE)
        callbacks.freeMemory = ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE)
        callbacks.componentEnvironment = self._number
        if hasattr(fmi2, "addLoggerProxy"):
            fmi2.addLoggerProxy(ctypes.byref(callbacks))
        return callbacks

    def address(self, function: str) -> int:
        return ctypes.cast(getattr(self.fmu.dll, function), ctypes.c_void_p).value or 0

    def _batch(self, verb: str, variable: Variable) -> Batch:
        if (verb, variable) not in self._batches:
            self._batches[verb, variable] = Batch(self, verb, [variable], range(math.prod(variable.shape)))
        return self._batches[verb, variable]

    def get(self, variable: Variable) -> list[Any]:
        """Return a variable's values, as floats or as texts."""
        if variable.source.type == "String":
            reference = [variable.source.valueReference]
            if self.fmi == 3:
                return list(self.fmu.getString(reference, math.prod(variable.shape)))
            return [(self.fmu.getString(reference)[0] or b"").decode(errors="replace")]
        batch = self._batch("Get", variable)
        batch.read(values := np.empty(len(batch.slots)))
        return list(values.tolist())

    def set(self, variable: Variable, values: Sequence[Any]) -> None:
        if variable.source.type == "String":
            self.fmu.setString([variable.source.valueReference], values)
        else:
            self._batch("Set", variable).write(np.array(values, float))

    def enter_initialisation(self, tolerance: float | None, start: float, stop: float | None) -> None:
        if self.fmi == 2:
            self.fmu.setupExperiment(tolerance=tolerance, startTime=start, stopTime=stop)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(tolerance=tolerance, startTime=start, stopTime=stop)

    def exit_initialisation(self) -> None:
        self.fmu.exitInitializationMode()
        self._running = True

    def state_function(self, verb: str) -> str:
        return f"fmi2{verb}FMUstate" if self.fmi == 2 else f"fmi3{verb}FMUState"

    def _release(self, state: ctypes.c_void_p) -> None:
        if state:
            self.fmu.freeFMUState(state)
            state.value = None

    def save(self, state: ctypes.c_void_p) -> None:
        """Some tools leak a state that is handed back to be overwritten, so it is freed first."""
        self._release(state)
        state.value = self.fmu.getFMUState().value

    def serialised(self) -> bytes:
        self.save(self.saved)
        return bytes(self.fmu.serializeFMUState(self.saved))

    def deserialise(self, data: bytes) -> None:
        self._release(self.saved)
        self.saved.value = self.fmu.deserializeFMUState(data).value
        self.fmu.setFMUState(self.saved)

    def failure(self, function: str, status: int) -> SlaveError:
        """Return the error for a call that failed, and remember which calls the standard still allows."""
        self._worst = max(self._worst, status)
        return SlaveError(f"{function} returned {_STATUS_NAMES.get(status, status)}{self.complaints}")

    def _free(self) -> bool:
        """After an error an FMU may only be freed, and after a fatal one not even that. Return whether it was."""
        if self._running and self._worst < ERROR:
            with suppress(FMICallException):
                self._release(self.saved)
            with suppress(FMICallException):
                self.fmu.terminate()
        if not self.fmu.component or self._worst >= FATAL:
            return False
        getattr(self.fmu, f"fmi{self.fmi}FreeInstance")(self.fmu.component)
        if self._archive.is_ours:
            self._files.fmu = self.fmu
        else:
            self.fmu.freeLibrary()
        return True

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self.fmu is not None and self._free() and not self._interface.canBeInstantiatedOnlyOncePerProcess:
            reuse.cache().leave((self._archive, self._is_exchange), self._files)
        else:
            self._files.close()
        self.fmu = None
        _living.pop(self._number, None)
