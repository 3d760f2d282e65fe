"""Makes the slave that a scenario describes. Its module is imported on first use."""

from pkgutil import resolve_name
from typing import Any

from cosim import registry, reuse, shipped
from cosim.errors import SettingError, suggest, under
from cosim.scenario.model import SlaveSpec
from cosim.slaves.base import Context, Slave
from cosim.slaves.kernel import KernelSlave


def _fmu_slave(spec: SlaveSpec, context: Context) -> Slave:
    from cosim.fmi.archive import Archive

    name = str(spec.fmu)
    with under("fmu"):
        archive = reuse.cache().once(shipped.fmu_named(name), ("description", name), lambda: Archive(name))
        interface = archive.interface(spec.interface)
    if interface is archive.description.modelExchange:
        return resolve_name("cosim.slaves.model_exchange:ModelExchange")(archive, spec, context)
    return resolve_name("cosim.slaves.co_simulation:CoSimulation")(archive, spec, context)


def class_of(name: str) -> Any:
    try:
        return resolve_name(name)
    except Exception as error:  # it may be another package's code
        advice = " Install rgpm-cosim with the extra `devices`." if name in registry.DEVICES.values() else ""
        raise SettingError(f"{name} cannot be loaded: {str(error).rstrip('.')}.{advice}", "type") from None


def create(spec: SlaveSpec, context: Context) -> Slave:
    kind = (spec.type or "").strip()
    if spec.fmu is not None:
        return _fmu_slave(spec, context)
    if kind in registry.DEVICES:
        return class_of(registry.DEVICES[kind])(spec, context)
    if owner := registry.owner_of(kind):
        if issubclass(found := class_of(owner.slaves[kind]), KernelSlave):
            return found(spec.parameters, context)
        spec = spec.model_copy(update={"type": owner.slaves[kind]})
    elif ":" not in kind:
        advice = suggest(kind, [*registry.slave_types(), *registry.DEVICES])
        raise SettingError(f"there is no slave type '{kind}'. {advice} Your own is module:Class.", "type")
    from cosim.slaves.python import PythonSlave

    return PythonSlave(spec, context)
