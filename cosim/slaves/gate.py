"""The steady-state gate. Its kernel is `gate.h`."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim import units
from cosim.errors import SettingError
from cosim.native import LIBRARY
from cosim.slaves import migration
from cosim.slaves.base import Context
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.layout import Input, Layout, Output, Parameter

_MOST_WATCHED = LIBRARY.structs["Gate"].dtype["watched"].shape[0]
_ERROR = Input("e", None, about="The controller's error. While it is NaN, the gate is shut.")
_BAND = Parameter("band", None, None, positive=True, about="The error has to stay within this.")
_DWELL = Parameter("dwell", "s", 10.0, about="For how long it has to stay there.")
_OPEN = Output("open", "1", about="On while the loop is steady.")


def _watched(name: str) -> tuple[Input, Parameter]:
    signal = Input(name, None, 0.0, about="A signal to watch, such as a measured disturbance.")
    return signal, Parameter(f"{name}_band", None, None, about="That signal may move by this much meanwhile.")


def _layout(band: Parameter, watched: Sequence[tuple[Input, Parameter]]) -> Layout:
    places = {signal.name: f"watched[{i}]" for i, (signal, _) in enumerate(watched)}
    places |= {width.name: f"bands[{i}]" for i, (_, width) in enumerate(watched)}
    signals, widths = [signal for signal, _ in watched], [width for _, width in watched]
    return Layout("gate", [_ERROR, *signals], [_OPEN], [band, _DWELL, *widths], places)


class Gate(KernelSlave):
    """The steady-state gate. It is open once |e| has stayed below `band` for the time `dwell`.

    After a disturbance has jumped, the error takes a while to leave its band, and the loop only seems steady. So the
    gate watches any other port that you connect, which is NAME below: a move by more than `NAME_band` starts the wait
    anew. Each port works in the unit of its source, and so does a band that is a bare number. The exceptions are
    the paper's: an `e` that is an enthalpy works in kJ/kg, and `u_C` in Hz unless it has a `u_C_band`.
    """

    layout = _layout(_BAND, [_watched("NAME")])
    """An instance has its own, with the scenario's names."""

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        names = sorted(context.connected - {field.name for field in (_ERROR, _BAND, _DWELL, _OPEN)} - {"dt"})
        band, watched = migration.released_gate(_BAND, {name: _watched(name) for name in names}, parameters, context)
        if len(watched) > _MOST_WATCHED:
            raise SettingError(f"a gate watches at most {_MOST_WATCHED} signals. Connect fewer.")
        self.layout, own = _layout(band, watched), dict[str, units.Unit | None]()
        for signal, width in ((_ERROR, band), *watched):
            unit = units.unit(width.unit) if width.unit else context.source_unit(signal.name)
            own |= {signal.name: unit, width.name: unit and unit.difference()}
        super().__init__(parameters, context, own)
        self.block["count"] = len(watched)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(migration.gate_state(state, _MOST_WATCHED))
