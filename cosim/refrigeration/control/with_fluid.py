"""The base of the slaves that need a refrigerant's properties."""

from collections.abc import Mapping
from typing import Any, ClassVar

from cosim.errors import SettingError
from cosim.refrigeration.fluids.table import table
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.units import Unit
from rgpm.support.native import Record


def fluid_of(parameters: Mapping[str, Any]) -> Record:
    """Return the table of the refrigerant that a slave's `parameters` name."""
    try:
        return table(str(parameters.get("fluid", "R134a")))
    except SettingError as error:
        raise SettingError(str(error), "parameters", "fluid") from None


class WithFluid(KernelSlave):
    options: ClassVar[Mapping[str, str]] = {"fluid": "The refrigerant. By default it is R134a."}

    def __init__(
        self, parameters: Mapping[str, Any], context: Context, own_units: Mapping[str, Unit | None] | None = None
    ) -> None:
        super().__init__(parameters, context, own_units)
        self._given, self._misspelt = {*context.connected, *parameters}, not context.connected <= self.inputs.keys()
        self.block["fluid"] = fluid_of(parameters)

    def need_one_of(self, *inputs: str) -> None:
        if not self._misspelt and not self._given & set(inputs):
            raise SettingError(f"'{self.name}' needs {' or '.join(inputs)}. Connect one.")
