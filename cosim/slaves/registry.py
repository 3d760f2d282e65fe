"""Makes the slave that a scenario describes. A built-in slave's module is imported on first use."""

from collections.abc import Callable
from importlib import import_module

from cosim.errors import SettingError, suggest
from cosim.scenario.model import DEVICES, SlaveSpec
from cosim.slaves.base import Context, Slave

BUILT_IN = {
    **{name: f"slaves.blocks:{name.title()}" for name in ("delay", "gain", "limit", "sum")},
    "gate": "control.paper.gate:Gate",
    "log_model": "slaves.log_model:LogModel",
    "map_pid": "control.map_pid:MapPid",
    **{
        name: f"control.field.{name}:{name.title().replace('_', '')}"
        for name in ("feed_forward", "protection", "pulse", "seek", "self_tuning", "speed", "stepper")
    },
    "rgpm_map": "control.map_learner:MapLearner",
    "partial_iol": "control.paper.iol:PartialIol",
    "pi": "control.pi:Pi",
    "rgpm": "control.paper.learner:Learner",
    "rgpm_joint": "control.paper.joint_learner:JointLearner",
    "fair_pi": "control.fair_pi:FairPi",
    "motor": "slaves.motor:Motor",
    "sensor": "slaves.sensor:Sensor",
    "setpoint": "control.setpoint:Setpoint",
    "superheat": "control.superheat:Superheat",
}


def create(spec: SlaveSpec, context: Context) -> Slave:
    if spec.fmu is not None:
        from cosim.fmi.archive import Archive

        try:
            archive = Archive(spec.fmu)
            interface = archive.interface(spec.interface)
        except SettingError as error:
            raise SettingError(str(error), "fmu") from None
        exchange = interface is archive.description.modelExchange
        return find("slaves.model_exchange:ModelExchange" if exchange else "slaves.co_simulation:CoSimulation")(
            archive, spec, context
        )
    kind = (spec.type or "").strip()
    if ":" in kind:
        return find("slaves.python:PythonSlave")(spec, context)
    if kind in DEVICES:
        try:
            return find(f"devices.{kind}:{kind.title()}")(spec, context)
        except ModuleNotFoundError as error:
            raise SettingError(
                f"this needs {error.name}. Install rgpm-cosim with the extra `devices`.", "type"
            ) from None
    if kind not in BUILT_IN:
        raise SettingError(
            f"there is no slave type '{kind}'. {suggest(kind, [*BUILT_IN, *DEVICES])} Your own is module:Class.", "type"
        )
    return find(BUILT_IN[kind])(spec.parameters, context)


def find(name: str) -> Callable[..., Slave]:
    module, _, cls = name.partition(":")
    return getattr(import_module(f"cosim.{module}"), cls)  # type: ignore[no-any-return]
