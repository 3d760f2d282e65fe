"""The base of the slaves that need a refrigerant's properties."""

from collections.abc import Mapping
from typing import ClassVar

from cosim.errors import SettingError
from cosim.refrigeration.fluids.catalogue import shipped_name
from cosim.refrigeration.fluids.table import table
from cosim.slaves.kernel import KernelSlave


class WithFluid(KernelSlave):
    options: ClassVar[Mapping[str, str]] = {"fluid": "The refrigerant. By default it is R134a."}

    def complete(self) -> None:
        try:
            self.block["fluid"] = table(str(self.parameters.get("fluid", "R134a")))
        except SettingError as error:
            raise SettingError(str(error), "parameters", "fluid") from None

    def configuration(self) -> dict[str, float | str]:
        if fluid := self.parameters.get("fluid"):
            return super().configuration() | {"fluid": shipped_name(str(fluid)) or str(fluid)}
        return super().configuration()

    def is_given(self, *inputs: str) -> bool:
        """Tell whether any of these is connected, or has a value."""
        return any(name in self.connected or name in self.parameters for name in inputs)

    def need_one_of(self, *inputs: str) -> None:
        """The plan reports a misspelt connection, which may be the one that is missing."""
        if self.connected <= self.inputs.keys() and not self.is_given(*inputs):
            raise SettingError(f"'{self.name}' needs {' or '.join(inputs)}. Connect one.")
