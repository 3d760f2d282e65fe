"""A user's Python class as a slave. `docs/python.md` shows what the class has to offer."""

import copy
import inspect
import json
import math
import traceback
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim import units
from cosim.errors import EndRequested, SettingError, SlaveError, suggest
from cosim.scenario import classes, modules
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context, NativeCalls, Port, Slave
from rgpm.core.maps import Map

_OUR_FILES = (__file__, modules.__file__)


def _explain(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename not in _OUR_FILES]
    frames = [frame for frame in frames if "importlib" not in frame.filename]
    place = f" ({Path(frames[0].filename).name}, line {frames[0].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def _load_class(spec: SlaveSpec) -> tuple[Any, modules.Code]:
    if classes.is_in_memory(kind := spec.type or ""):
        if kind not in classes.KNOWN:
            raise SettingError(
                "this class was given as an object, in another program. Give it again, or a file.", "type"
            )
        return classes.KNOWN[kind], modules.code_of(classes.KNOWN[kind].__module__)
    module_name, _, class_name = (part.strip() for part in kind.partition(":"))
    try:
        module, code = modules.load(module_name, spec.path, spec.modules)
    except SettingError:
        raise
    except (Exception, SystemExit) as error:
        raise SettingError(
            f"'{module_name}' cannot be imported: {_explain(error)}. Correct it, or put it beside the scenario.", "type"
        ) from None
    if not hasattr(module, class_name):
        known = [name for name, value in vars(module).items() if inspect.isclass(value)]
        raise SettingError(f"'{module_name}' has no class '{class_name}'. {suggest(class_name, known)}", "type")
    return getattr(module, class_name), code


def _direct(feedthrough: Any, inputs: Collection[str]) -> Collection[str]:
    """Return the inputs that `step` needs. A class says all, none, or their names."""
    if not isinstance(feedthrough, Collection):
        return inputs if feedthrough else ()
    names = [feedthrough] if isinstance(feedthrough, str) else [*feedthrough]
    for name in (name for name in names if name not in inputs):
        raise SettingError(f"its `feedthrough` names '{name}', which is no input. {suggest(str(name), inputs)}", "type")
    return names


class PythonSlave(Slave):
    def __init__(self, spec: SlaveSpec, context: Context) -> None:
        super().__init__(context)
        cls, self.code = _load_class(spec)
        try:
            accepted = inspect.signature(cls).parameters
            if all(parameter.kind != parameter.VAR_KEYWORD for parameter in accepted.values()):
                for name in spec.parameters.keys() - accepted.keys():
                    raise SettingError(
                        f"the class takes no such parameter. {suggest(name, accepted)}", "parameters", name
                    )
            self._object = cls(**spec.parameters)
            self._arguments = {name: argument.default for name, argument in accepted.items()} | spec.parameters
        except SettingError:
            raise
        except Exception as error:
            raise SettingError(f"the class cannot be created: {_explain(error)}. Check its parameters.") from None
        declared = [getattr(self._object, side, {}) for side in ("inputs", "outputs")]
        if not all(isinstance(ports, Mapping) for ports in declared) or not hasattr(self._object, "step"):
            raise SettingError(
                "the class needs `inputs` and `outputs` as {name: unit}, and step(time, inputs).", "type"
            )
        direct = _direct(getattr(self._object, "feedthrough", True), declared[0])
        self.inputs = {
            name: Port(i, units.unit(unit) if unit else None, name in direct, may_drop_out=True)
            for i, (name, unit) in enumerate(declared[0].items())
        }
        self.outputs = {
            name: Port(i, units.unit(unit) if unit else None)
            for i, (name, unit) in enumerate(declared[1].items(), len(self.inputs))
        }
        if context.connected <= self.inputs.keys():
            for name in self.inputs.keys() - context.connected:
                raise SettingError(f"'{self.name}.{name}' has no value. Connect it.")
        self._seed, self._opened = context.seed, False
        self._names, self._advances = list(self.inputs), hasattr(self._object, "advance")

    def parameter(self, name: str) -> tuple[float, None]:
        if name not in self._arguments:
            raise SettingError(f"the class takes no such parameter. {suggest(name, self._arguments)}")
        if isinstance(value := self._arguments[name], bool) or not isinstance(value, int | float):
            raise SettingError(f"'{name}' is no plain number. Give it one under the slave's `parameters`.")
        return value, None

    def initial_values(self) -> NDArray[np.float64]:
        starts = getattr(self._object, "start", {})
        starts = starts if isinstance(starts, Mapping) else {}
        return np.array(
            [starts.get(name, 0.0) for name in self.inputs] + [starts.get(name, math.nan) for name in self.outputs],
            float,
        )

    def _call(self, method: str, *arguments: Any) -> Any:
        function: Callable[..., Any] | None = getattr(self._object, method, None)
        try:
            return function(*arguments) if function else None
        except (SlaveError, EndRequested):
            raise
        except (Exception, SystemExit) as error:
            raise SlaveError(f"{method}() raised {_explain(error)}") from error

    def place(self, values: NDArray[np.float64]) -> None:
        super().place(values)
        self._given, self._memory = values[: len(self.inputs)].data, values.data  # Python indexes these faster
        self._slots = [(name, port.slot) for name, port in self.outputs.items()]

    def _inputs(self) -> dict[str, float]:
        return dict(zip(self._names, self._given))  # noqa: B905

    def open(self) -> None:
        self._opened = True
        self._call("initialise", self.step, self._seed)

    def preview(self, time: float) -> None:
        """The user's `step` runs once per cycle and never ahead."""

    def output(self, time: float) -> None:
        returned = self._call("step", time, self._inputs()) or {}
        try:
            if len(returned) != len(self._slots):
                raise ValueError
            for name, slot in self._slots:
                self._memory[slot] = float(returned[name])  # type: ignore[call-overload]
        except (LookupError, TypeError, ValueError):
            raise SlaveError(
                f"step() must return a number for each of {list(self.outputs)}, got {returned!r:.80}"
            ) from None

    def advance(self, time: float) -> None:
        if self._advances:
            self._call("advance", time, self._inputs())

    def native_calls(self) -> NativeCalls:
        output, advance, _ = super().native_calls()
        return output, advance if self._advances else [], []

    def maps(self) -> dict[str, Any]:
        learned = getattr(self._object, "map", None)
        return {"": copy.copy(learned)} if isinstance(learned, Map) else {}

    def why_no_state(self) -> str | None:
        able = hasattr(self._object, "get_state") and hasattr(self._object, "set_state")
        return None if able else "its class has no get_state() and set_state(state)"

    def state(self) -> dict[str, Any]:
        try:
            text = json.dumps(self._call("get_state"), default=lambda array: array.tolist())
        except (AttributeError, TypeError, ValueError):
            raise SlaveError("get_state() must return numbers, text, lists and dictionaries") from None
        return {"values": self.values.copy(), "own": np.array(text)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.values[:] = state["values"]
        self._call("set_state", json.loads(str(state["own"])))

    def why_no_snapshot(self) -> str | None:
        holds_hardware = hasattr(self._object, "close")
        return self.why_no_state() if holds_hardware else None

    def snapshot(self) -> Any:
        """Without `get_state`, the object is copied whole."""
        return self.state() if self.why_no_state() is None else (self.values.copy(), self._copied(self._object))

    def rewind(self, kept: Any) -> None:
        if self.why_no_state() is None:
            return self.restore(kept)
        self.values[:], self._object = kept[0], self._copied(kept[1])
        return None

    @staticmethod
    def _copied(given: Any) -> Any:
        try:
            return copy.deepcopy(given)
        except Exception as error:
            raise SlaveError(f"it cannot be copied ({_explain(error)}). Give it get_state and set_state") from None

    def close(self) -> None:
        if self._opened:
            self._opened = False
            self._call("close")
