"""Files of loggers and simulation tools, each through its own reader, as channels."""

import contextlib
import csv
import gc
import importlib
import io
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rgpm.errors import InputError
from rgpm.support.files import decode
from rgpm.support.tables import clocks
from rgpm.support.tables.channels import Channel, Floats


def _reader(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise InputError(f"reading it needs {module}. Install rgpm-cosim with the extra `devices`.") from None


def _lvm_segment(segment: dict[str, Any]) -> Iterator[Channel]:
    names, data, times = segment["Channel names"], segment["data"], None
    shift = int(names[0] == "X_Value")  # the header's entries begin above the first channel
    for j, name in enumerate(names[: data.shape[1]]):
        about: dict[str, Any] = {
            key: [*segment.get(key, ()), *[None] * len(names)][j - shift] for key in ("X0", "Delta_X", "Y_Unit_Label")
        }
        if name == "X_Value":
            times = data[:, j]
        elif name != "Comment" and np.isfinite(data[:, j]).any():
            own = about["X0"] + about["Delta_X"] * np.arange(len(data)) if times is None else times
            yield Channel((name,), about["Y_Unit_Label"] or "", own[np.isfinite(own)], data[np.isfinite(own), j])


def _lvm(data: bytes, path: Path) -> Iterator[Channel]:
    """Not `lvm_read.read`, which would load a pickle that lies beside the file."""
    text = re.sub(r"(?m)^[\t, ]+$| +$", "", decode(data, path))
    read = _reader("lvm_read").read_str(re.sub(r"\n{3,}", "\n\n", text).rstrip("\n") + "\n")
    joined: dict[str, list[Channel]] = {}
    for segment in (read[i] for i in range(read["Segments"])):
        for j, channel in enumerate(_lvm_segment(segment)):
            parts = joined.setdefault(f"{j} {channel.names[0]}", [])
            if parts and channel.times[0] <= parts[-1].times[-1]:  # type: ignore[index]  # each segment counts anew
                stamps = [f"{s['Date'][0]} {s['Time'][0]}" for s in (read[0], segment)]
                channel = replace(channel, times=channel.times + clocks.elapsed(stamps)[1])
            parts.append(channel)
    for parts in joined.values():
        times, values = (np.concatenate([getattr(part, key) for part in parts]) for key in ("times", "values"))
        yield replace(parts[0], times=times, values=values)


def _twincat_as_exported(text: str) -> str:
    """Undo what a spreadsheet or an editor does to the file, and keep of the channels' details only those we use."""
    text = text.lstrip()
    quoted = text.startswith('"')
    lines = csv.reader(
        io.StringIO(text), delimiter=text[4 + 2 * quoted], quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    )
    rows = [row for line in lines if any(row := [cell.strip() for cell in line]) and row[0] != "EOF"]
    names = next(i for i, row in enumerate(rows) if i and row[0] == "Name")
    first = next(i for i, row in enumerate(rows) if i > names and re.fullmatch(r"[\d.,]+", row[0]))
    width = max(j for j, cell in enumerate(rows[names]) if cell) + 1
    details = [row for row in rows[names:first] if row[0] in ("Name", "SymbolName", "Data-Type", "Unit")]
    types = next(row for row in details if row[0] == "Data-Type")
    if not all((types + [""] * width)[:width]) or any(any(row[width:]) for row in details + rows[first:]):
        raise InputError("its separator also occurs in names or numbers. Export it again with tabs or semicolons.")
    head, body = (
        "".join("\t".join((row + [""] * width)[:width]) + "\n" for row in part) for part in (details, rows[first:])
    )
    return "".join("\t".join(row) + "\n" for row in rows[:names]) + f"\n{head}\n" + body.replace(",", ".")


def _twincat(data: bytes, path: Path) -> Iterator[Channel]:
    scope = _reader("pytcs").ScopeFile(io.StringIO(_twincat_as_exported(decode(data, path))), decimal=".")
    for name in scope:
        scope[name].info["Data-Type"] = "REAL64"  # a scaled integer is exported with decimals
    scope.load()
    for name in scope:
        channel = scope[name]
        names = (name, channel.info.get("SymbolName") or name)
        seconds = np.asarray(channel.time, float) / 1000
        yield Channel(names, channel.units or "", seconds, np.asarray(channel.values, float))


def _tdms(data: bytes, path: Path) -> Iterator[Channel]:
    file = _reader("nptdms").TdmsFile.read(io.BytesIO(data))
    if file.file_status.incomplete_final_segment:
        logging.getLogger("cosim").warning("Note: %s was cut off; the samples before the cut are used.", path)
    channels = [c for group in file.groups() for c in group.channels() if len(c) and c.dtype.kind in "biufM"]
    starts = [c.properties["wf_start_time"] for c in channels if "wf_start_time" in c.properties]
    for channel in channels:
        about, values, times = channel.properties, channel[:], None
        unit = str(about.get("unit_string") or about.get("NI_UnitDescription") or "")
        if values.dtype.kind == "M":
            values, unit = (values - values[0]) / np.timedelta64(1, "s"), "s"
        if "wf_increment" in about:
            late = (about["wf_start_time"] - min(starts)) / np.timedelta64(1, "s") if "wf_start_time" in about else 0
            times = late + about.get("wf_start_offset", 0) + about["wf_increment"] * np.arange(len(values))
        names = (channel.name, *(f"{channel.group_name}{mark}{channel.name}" for mark in "/."))
        yield Channel(names, unit, times, values.astype(float))


def _open_mdf(data: bytes) -> Any:
    """After a failure asammdf's half-built object fails again as it is collected, which would print a traceback."""
    opener, usual = _reader("asammdf").MDF, sys.unraisablehook
    sys.unraisablehook = lambda _: None
    try:
        with contextlib.suppress(Exception):
            return opener(io.BytesIO(data))
        gc.collect()
    finally:
        sys.unraisablehook = usual
    raise InputError("is a damaged MDF file. Export it again.")


def _mdf(data: bytes, path: Path) -> Iterator[Channel]:
    with _open_mdf(data) as file:
        for signal in file.iter_channels():
            if signal.samples.dtype.kind in "biuf" and signal.samples.ndim == 1 and len(signal):
                values = signal.samples.astype(float)
                if signal.invalidation_bits is not None:
                    values[np.asarray(signal.invalidation_bits, bool)] = np.nan
                yield Channel((signal.name,), signal.unit, signal.timestamps.astype(float), values)


def _matrix(name: str, table: Floats, labels: list[str]) -> Iterator[Channel]:
    """As in Modelica, the first column is the time, and the others are known by their number from 2."""
    for j in range(1, table.shape[1]):
        label = [labels[j]] if len(labels) == table.shape[1] else []
        if_alone = [name] if table.shape[1] == 2 else []
        yield Channel((*label, f"{name}[{j + 1}]", str(j + 1), *if_alone), "", table[:, 0], table[:, j])


def _mat(data: bytes, path: Path) -> Iterator[Channel]:
    held = _reader("scipy.io").loadmat(io.BytesIO(data), chars_as_strings=False)
    if "dataInfo" not in held:
        for name, array in held.items():
            if isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and array.ndim == 2 and array.size > 1:
                vector = [Channel((name,), "", None, array.ravel().astype(float))]
                yield from vector if 1 in array.shape else _matrix(name, array.astype(float), [])
        return
    turned = "".join(held["Aclass"][3]).startswith("binTrans")
    held = {key: array.T if turned else array for key, array in held.items() if isinstance(array, np.ndarray)}
    names, remarks = (["".join(row).strip("\0 ") for row in held[key]] for key in ("name", "description"))
    times = held["data_2"][:, 0].astype(float)
    for name, remark, (block, column, *_) in zip(names, remarks, held["dataInfo"].astype(int), strict=True):
        if block:
            values = np.sign(column) * held[f"data_{block}"][:, abs(column) - 1].astype(float)
            unit = re.search(r"\[([^\[\]|:]*)[^\[\]]*\]$", remark)
            if block != 2:  # a parameter
                values = np.broadcast_to(values[0], len(times))
            yield Channel((name,), unit[1] if unit else "", times, values)


def _modelica_table(data: bytes, path: Path) -> Iterator[Channel]:
    parts = re.split(r"(?m)^\s*(?:double|float)\s+(\w+)\s*\(\s*(\d+)\s*,\s*(\d+)\s*\)", decode(data, path))
    for i in range(1, len(parts), 4):
        name, rows, columns, body = parts[i : i + 4]
        words = re.sub(r"#.*|[,;]", " ", body).split()
        if len(words) != int(rows) * int(columns):
            raise InputError(
                f"the table {name} should hold {rows} × {columns} numbers, but holds {len(words)}. Correct it."
            )
        remarks = [re.split(r"[\s,;]+", line.strip()) for line in re.findall(r"#(.*)", body)]
        labels = next((words for words in remarks if re.match(r"(?i)(time|t|zeit)(?![a-z])", words[0])), [])
        yield from _matrix(name, np.array(words, float).reshape(int(rows), -1), labels)


def _kind(data: bytes, path: Path) -> tuple[str, Callable[[bytes, Path], Iterator[Channel]]] | None:
    if data.startswith(b"TDSm"):
        return "TDMS", _tdms
    if data.startswith((b"MDF     ", b"UnFinMF ")):
        return "MDF", _mdf
    if data.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and 0 in data[:20]):
        return "MATLAB (up to version 7)", _mat
    head = data[:4000].replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if head.startswith(b"LabVIEW Measurement"):
        return "LabVIEW", _lvm
    if (
        head.lstrip().startswith((b"Name", b'"Name"'))
        and re.search(rb"Start ?time of export|\nStartTime", head, re.IGNORECASE)
        and b"Data-Type" in data[: 10**6].replace(b"\0", b"")
    ):
        return "TwinCAT Scope", _twincat
    if re.match(rb"#1\s.*^\s*(double|float)\s", head, re.DOTALL | re.MULTILINE):
        return "Modelica table", _modelica_table
    return None


def read_channels(data: bytes, path: Path) -> list[Channel] | None:
    """Return None for a file of none of these kinds."""
    if (kind := _kind(data, path)) is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            channels = list(kind[1](data, path))
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except Exception as error:  # each reader raises whatever a damaged file leads to
        raise InputError(f"{path}: cannot be read as {kind[0]} ({str(error)[:100]}). Export it again.") from None
    if not channels:
        raise InputError(f"{path}: holds no channel of numbers. Export it again.")
    return channels
