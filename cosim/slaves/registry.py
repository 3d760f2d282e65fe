"""Makes the slave that a scenario describes. A built-in slave's module is imported, and compiled, on first use."""

from collections.abc import Callable
from importlib import import_module

from cosim.errors import SettingError, suggest
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context, Slave

BUILT_IN = {
    "gate": "gate:Gate",
    "partial_iol": "iol:PartialIol",
    "pi": "pi:Pi",
    "rgpm": "learner:Learner",
    "rgpm_joint": "joint_learner:JointLearner",
    "sensor": "sensor:Sensor",
    "setpoint": "setpoint:Setpoint",
    "superheat": "superheat:Superheat",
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
        return _find("model_exchange:ModelExchange" if exchange else "co_simulation:CoSimulation")(
            archive, spec, context
        )
    kind = (spec.type or "").strip()
    if ":" in kind:
        return _find("python:PythonSlave")(spec, context)
    if kind not in BUILT_IN:
        raise SettingError(
            f"there is no slave type '{kind}'. {suggest(kind, BUILT_IN)} Your own is module:Class.", "type"
        )
    return _find(BUILT_IN[kind])(spec.parameters, context)


def _find(name: str) -> Callable[..., Slave]:
    module, _, cls = name.partition(":")
    return getattr(import_module(f"cosim.slaves.{module}"), cls)  # type: ignore[no-any-return]
