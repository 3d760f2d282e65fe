"""`cosim learned`: between the block that a unit in the field has stored, and `learned.yaml`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cosim.api.arguments import File, Overrides
from cosim.deploy.selection import Selection, plan_to_deploy
from cosim.deploy.stored import TYPES, StoredBlock
from cosim.errors import InputError
from cosim.results.folder import OutputFolder
from cosim.results.formats import LEARNED, LEARNED_FILES, MAP_FIGURE, REPORT, TIME_SERIES
from cosim.results.learned import MapFiles, write_learned
from cosim.results.page import write_page
from cosim.results.tables import known_table
from cosim.results.written import Rows, Written
from cosim.scenario.derived import refuse_to_replace
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike, going_on_from, load
from rgpm.support.files import read_bytes, replacing

_LARGEST = 2**25
"""Bytes. A copy of a controller's whole flash is smaller."""


def _selection(document: Document) -> Selection:
    selection = Selection(plan_to_deploy(document))
    if (bypassed := selection.plan.bypassed) and not any(s.learns or s.retained for s in selection.slaves.values()):
        raise InputError(f"'{bypassed[0]}' is bypassed, so nothing is learned. Give the scenario that `deploy` had.")
    return selection


def _to_block(selection: Selection, block: StoredBlock, serial: int, out: Path) -> Written:
    own = block.marks | {"serial_high": serial >> 16, "serial_low": serial & 0xFFFF, "sequence": 0}
    values: dict[tuple[str | None, str], Any] = {(None, name): value for name, value in own.items()}
    for slave in selection.slaves.values():
        values |= {(slave.name, name): value for name, value in slave.stored().items()}
    try:
        with replacing(out) as draft:
            draft.write_bytes(block.packed(values))
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another --out.") from None
    wrote = f"Wrote {out}, of {block.size:,} bytes. Put it into one slot of the unit, and erase the other."
    return Written(out, [*selection.plan.warnings, wrote])


def _newest(file: Path, selection: Selection, machine: str) -> tuple[dict[tuple[str | None, str], Any], list[str]]:
    """Return the values of the newest sound block in a file, and what there is to say about it."""
    data, blocks = read_bytes(file, _LARGEST), {name: StoredBlock(selection, name, machine) for name in TYPES}
    found = [(name, block.unpacked(data[at:])) for name, block in blocks.items() for at in block.starts_in(data)]
    if not found:
        raise InputError(
            f"{file}: holds no block of this scenario's controller. Give the unit's bytes as they are, not as text, "
            "and the scenario that it was deployed from."
        )
    if not (sound := [(name, values) for name, values in found if values]):
        raise InputError(
            f"{file}: its block is damaged or cut off. Read it from the unit again, or take the other slot."
        )
    precision, values = max(sound, key=lambda pair: pair[1].get((None, "sequence"), [-1])[0])
    own = {name: int(value[0]) for (slave, name), value in values.items() if slave is None}
    if others := [what for what, mark in blocks[precision].marks.items() if own.get(what, mark) != mark]:
        raise InputError(
            f"{file}: was stored for another {others[0]}. Give the scenario and the --machine that `deploy` had."
        )
    told = ["The block is of an earlier release, and does not say which machine it belongs to."]
    if own:
        serial = own["serial_high"] << 16 | own["serial_low"]
        told = [f"The block is in {precision} precision, and is number {own['sequence']:,} of the unit {serial}."]
    if damaged := len(found) - len(sound):
        told.append(f"Damaged blocks that were passed over: {damaged}.")
    return values, told


def _from_block(file: Path, selection: Selection, machine: str, out: Path, overwrite: bool) -> Written:
    from cosim.results.figures.maps import applications_map, learned_maps
    from rgpm.plots import save

    values, told = _newest(file, selection, machine)
    slaves = [slave for slave in selection.slaves.values() if any(owner == slave.name for owner, _ in values)]
    for slave in slaves:
        stored = slave.stored()
        taken = {name: x.reshape(np.shape(stored[name])) for (owner, name), x in values.items() if owner == slave.name}
        slave.take_stored(stored | taken)
        told += slave.warnings
    summary: dict[str, Any] = {"maps": {}, "learned": {slave.name: slave.learned_parameters() for slave in slaves}}
    maps = {slave.name: found[""] for slave in slaves if (found := slave.maps())}
    for slave in slaves:  # the gains follow from what was learned
        slave.open()
        slave.output(0)
    known = known_table({"known": {slave.name: [*map(asdict, slave.knowledge())] for slave in slaves}})
    numbers: Rows = [
        {"stored": f"{s}.{name}", "value": x} for s, own in summary["learned"].items() for name, x in own.items()
    ]
    applications, picture = selection.plan.applications, out / MAP_FIGURE if maps else None
    with OutputFolder(out) as folder:
        figures = [file for application in applications for file in application.figures]
        folder.set_aside((*LEARNED_FILES, REPORT, TIME_SERIES, *figures), quietly=overwrite)
        MapFiles(out, summary["maps"]).final(maps)
        write_learned(out, summary)
        if picture:
            entries = {key: value for slave in reversed(slaves) for key, value in slave.summary_entries().items()}
            snapshots = {"its time in service": {"map": next(iter(maps.values()))}}
            save(applications_map(applications, entries) or learned_maps(applications, snapshots), picture)
        shown = {"told": told, "tables": [known, numbers], "picture": picture}
        write_page(out / REPORT, "results/templates/learned.html", f"What {file.name} holds", **shown)
        if overwrite:
            folder.drop_earlier()
    return Written(out, [*told, known, f"Wrote {out / LEARNED} and {out / REPORT}."])


def learned(
    scenario: ScenarioLike,
    file: File,
    out: File | None = None,
    overrides: Overrides = None,
    *,
    precision: str | None = None,
    machine: str = "",
    serial: int = 0,
    overwrite: bool = False,
) -> Written:
    """Turn the block that a deployed controller has stored into `learned.yaml` and a report, or back.

    Args:
        scenario: The scenario that the controller was deployed from.
        file: A `learned.yaml`, or else bytes from a unit. Of several blocks in them, the newest sound one counts.
        out: The block or the folder to write. By default it is named after `file`.
        overrides: Dotted keys and their values, as for `run`.
        precision: For writing a block: "single" or "double", as the controller was deployed.
        machine: The name that `deploy_controller` was given, if any.
        serial: For writing a block: the one unit that may take it. With 0, any unit of this machine does.
        overwrite: Replace what is at `out`.

    Returns:
        What was written. For a folder, its `table` shows what the unit knows.
    """
    path, document = Path(file), load(scenario, overrides)
    if path.suffix.lower() not in (".yaml", ".yml"):
        target = Path(out or f"{path.stem}_learned")
        return _from_block(path, _selection(document), machine, target, overwrite)
    if precision is None:
        raise InputError("a block is in the controller's precision. Give --precision single or --precision double.")
    if not 0 <= serial < 2**32:
        raise InputError(f"--serial {serial}: must be from 0 to {2**32 - 1}.")
    refuse_to_replace(target := Path(out or f"{path.stem}.block"), overwrite)
    selection = _selection(going_on_from(document, path))
    return _to_block(selection, StoredBlock(selection, precision, machine), serial, target)
