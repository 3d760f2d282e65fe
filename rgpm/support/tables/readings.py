"""A table with one row for each reading, as Home Assistant and InfluxDB export it, as one channel for each sensor."""

from collections import defaultdict

import numpy as np

from rgpm.errors import InputError
from rgpm.support.tables import cells, clocks
from rgpm.support.tables.cell_table import CellTable
from rgpm.support.tables.channels import Channel, ChannelTable
from rgpm.support.tables.columns import Column

_SENSORS = (
    *("entity_id", "_field", "sensor", "sensor_id", "tag", "tag_name", "signal", "variable", "channel", "metric"),
    *("item", "point", "parameter", "key", "name", "_measurement"),
)
_VALUES = ("state", "_value", "value", "val", "reading", "wert", "messwert")
_UNITS = ("unit", "units", "unit_of_measurement", "einheit")
_NOT_TAGS = ("result", "table", "_start", "_stop", "index")


def _first(table: CellTable, names: tuple[str, ...]) -> Column | None:
    return next((column for name in names for column in table.matching(name)), None)


def _names(key: tuple[str, ...], all_keys: list[tuple[str, ...]]) -> tuple[str, ...]:
    """A sensor goes by its first label, and by more of them only where others share that."""
    same = [other for other in all_keys if other[0] == key[0]]
    telling = [label for i, label in enumerate(key) if any(other[i] != label for other in same)]
    name = ".".join([*telling, key[0]])
    return (name, name.partition(".")[2]) if "." in name and not telling else (name,)


def by_sensor(table: CellTable) -> ChannelTable | None:
    """Return None for a table of the ordinary kind. Sensors that never report a number are left out."""
    sensor, value, unit = (_first(table, names) for names in (_SENSORS, _VALUES, _UNITS))
    first = next(table.rows(), (0, []))[1]
    if not (sensor and value and first) or cells.is_value(first[sensor.index]):
        return None
    try:
        time = table.time_column()
    except InputError:
        return None
    rest = [column for column in table.columns if column not in (sensor, value, unit, time)]
    is_influx = value.name == "_value"
    has_more_numbers = any(cells.is_value(first[c.index]) and not clocks.is_clock(first[c.index]) for c in rest)
    if has_more_numbers and sensor.name != "entity_id" and not is_influx:
        return None
    tags = [column for column in rest if is_influx and column.name not in _NOT_TAGS]
    row_numbers, (stamps, texts, units, *labels) = table.cells([time, value, unit or value, sensor, *tags])
    rows = defaultdict(list)
    for i, key in enumerate(zip(*labels, strict=True)):
        rows[key].append(i)
    seconds, time_unit = table.read_times(time, row_numbers, stamps)
    found = {}
    for key, own in rows.items():
        try:
            values = cells.numbers([texts[i] for i in own], table.decimal_mark, allow_missing=True)
        except clocks.CellError as error:
            if any(cells.is_value(texts[i]) for i in own):
                raise table.blame(value, row_numbers[own[error.index]], error) from None
            continue
        times = seconds[own]
        for i in clocks.summer_time_ends(times, [stamps[i] for i in own]):
            problem = "summer time ends here. Export the times in UTC, or with their offset."
            raise table.blame(time, row_numbers[own[i]], problem)
        order = np.argsort(times, kind="stable")
        start = seconds.min() if clocks.is_clock(stamps[0]) else 0.0
        found[key] = (units[own[0]].strip() if unit else value.unit, times[order] - start, values[order])
    if_alone = (value.name, value.header) if len(found) == 1 else ()
    channels = [Channel((*_names(key, list(found)), *if_alone), *parts) for key, parts in found.items()]
    return ChannelTable(table.path, channels, time_unit) if channels else None
