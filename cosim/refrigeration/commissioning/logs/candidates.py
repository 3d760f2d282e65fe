"""Describes a log's columns as ports, and ranks them for a role that no name has settled."""

import math
import re
import statistics

from cosim import units
from cosim.errors import SettingError
from cosim.refrigeration.commissioning.guessing import (
    Proposal,
    as_saturation,
    fits_unit,
    resemblance,
    without_shared_words,
)
from cosim.refrigeration.commissioning.ports import PlantPort
from rgpm.support.tables import Column, Table

_SWITCHED = {"0", "1", "0.0", "1.0", "0,0", "1,0", "on", "off", "true", "false", "yes", "no"}
_TYPICAL = {"u_E": (40, "%"), "speed": (50, "Hz"), "p_evap": (4, "bar"), "p_cond": (18, "bar"), "defrost": (0, "1")}
_TYPICAL |= {"T_out": (3, "degC"), "dT_SH": (7, "delta_K"), "T_evap": (-4, "degC"), "running": (1, "1")}


def _unit(text: str) -> units.Unit | None:
    try:
        return units.unit(text) if text else None
    except SettingError:  # a sensor's tag, such as R3T, is no unit
        return None if re.fullmatch(r"[A-Z]+\d+[A-Z]*", text) else units.opaque(text)


def name_of(log: Table, column: Column) -> str:
    """Two columns may differ only in their units."""
    return column.name if len(log.matching(column.name)) == 1 else column.header


def ports_of(log: Table, time: Column) -> list[PlantPort]:
    """A port's `start` is the median of a sample of its cells, and NaN for a column of text."""
    ports, sample = [], [row for i, (_, row) in enumerate(log.rows()) if i < 500 or i % 23 == 0]
    for column in (column for column in log.columns if column.index != time.index):
        cells = [row[column.index].strip().lower() for row in sample]
        numbers = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"-?\d+([.,]\d+)?", cell)]
        if seen := set(cells) - {"", "nan", "unavailable", "unknown"}:
            is_switch = seen <= _SWITCHED and column.unit in "1-"
            port = PlantPort(
                name_of(log, column),
                "either",
                _unit(column.unit),
                start=statistics.median(numbers) if numbers else 0.5 if is_switch else math.nan,
                is_switch=is_switch,
                reads_as=max((name for name in (column.name, *column.aliases) if column.name in name), key=len),
            )
            ports.append(as_saturation(port))
    return without_shared_words(ports)


def likeliest(proposal: Proposal, roles: tuple[str, ...], taken: list[PlantPort]) -> list[tuple[str, PlantPort]]:
    """Rank the columns that are not `taken` for one of `roles`: by name and unit, and then by their usual value."""
    ranks = {}
    for ours in roles:
        typical, unit = _TYPICAL[ours]
        for port in proposal.ports:
            likeness, is_tied = resemblance(ours, port), port in proposal.ties.get(ours, ())
            fits = fits_unit(ours, port) and port.is_switch == (ours in ("running", "defrost"))
            if likeness is not None and port not in taken and (is_tied or fits) and not math.isnan(port.start):
                own = port.unit if port.unit and port.unit.matches(unit) else None
                off = abs(units.convert(port.start, own, units.unit(unit)) - typical) / (abs(typical) + 5)
                ranks[ours, port] = (not is_tied, (ours in ("T_evap", "running")) - likeness, off)
    return sorted(ranks, key=ranks.__getitem__)
