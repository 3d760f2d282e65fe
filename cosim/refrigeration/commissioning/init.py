"""From a plant to a scenario with a controller."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.api.arguments import File
from cosim.errors import InputError
from cosim.refrigeration.commissioning.first_scenario import CONTROLLERS, scenario_text
from cosim.refrigeration.commissioning.logs.question import asking
from cosim.refrigeration.commissioning.sources import Source
from cosim.results.written import Written
from cosim.scenario.derived import refuse_to_replace
from rgpm.support.files import write_text


def init(
    plant: File | None = None,
    out: File | None = None,
    *,
    input: str | None = None,
    output: str | None = None,
    setpoint: Any = None,
    disturbances: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    fluid: str | None = None,
    map: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    controller: str = "auto",
    draw: int | None = None,
    sheet: str | None = None,
    overwrite: bool = False,
) -> Written:
    """Write a scenario that puts a controller on your machine. It runs as it stands.

    With `input` and `output`, the plant is any FMU. It gets a PI and a map that learns the feed-forward, designed from
    the model. Without them it is a refrigeration machine, and its superheat is controlled.

    For such an FMU or a data sheet, the field controller's scenario has a working day, a PI to compare with, and bad
    days with requirements. From a log, `calibrate` has to make the model of the machine first.

    Args:
        plant: An FMU, a data sheet, a scenario that describes a Modbus or OPC UA device, or a log. By default the
            paper's evaporator.
        out: The file to write. By default it is named after the plant.
        input: The FMU's input that the PI moves. "valve=0..1" also gives its limits.
        output: The FMU's output that is to be held.
        setpoint: Its value, such as "45 degC", or a range of values.
        disturbances: The FMU's measured inputs, each with its range, such as `{"flow": "0.1..0.5 kg/s"}`.
        parameters: Values for that FMU's parameters.
        fluid: The refrigerant, such as "R290", if the plant does not name it.
        map: Overrules the guess for a role, such as `{"u_E": "ValveCmd"}`.
        units: States the unit of a role, such as `{"u_E": "0..480"}`.
        controller: "self_tuning" for the field controller, "partial_iol" for the paper's, or "map_pid" for one whose
            gains a calibration fixes. "auto" takes the paper's only if the plant reports superheat as an enthalpy.
        draw: A seed, which picks one plant of the shipped family "Machine".
        sheet: The sheet, if the plant is a log in a workbook with several tables.
        overwrite: Replace `out` if it exists.

    Returns:
        The scenario's path. Its `table` shows which port was taken for what, for a data sheet each rating beside
        the model's value, or with `input` the map's directions.

    Raises:
        InputError: If an option does not apply to this plant, a data sheet cannot be met, or `output` does not
            answer `input` with one sign.

    Example:
        >>> result = cosim.run(cosim.init(out="machine.yaml", draw=3))
    """
    if input or output or setpoint is not None or disturbances or parameters:
        from cosim.studies.loop.study import learning_loop  # SciPy is slow to import

        options = {"--fluid": fluid, "--map": map, "--unit": units, "--sheet": sheet, "--draw": draw is not None}
        for option in (name for name, value in (options | {"--controller": controller != "auto"}).items() if value):
            raise InputError(f"{option} is for a refrigeration machine, and not for a loop with --input. Leave it out.")
        return learning_loop(plant, out, input, output, setpoint, disturbances or {}, parameters or {}, overwrite)
    if controller not in ("auto", *CONTROLLERS):
        raise InputError(f"there is no controller '{controller}'. Choose from: auto, {', '.join(CONTROLLERS)}.")
    source = Source(os.fspath(plant or ""), draw, sheet)
    path = Path(out or source.default_out)
    if path.resolve() == Path(source.name).resolve():
        raise InputError(f"{path}: describes the plant. Choose another --out.")
    refuse_to_replace(path, overwrite)
    if source.kind in ("log", "data sheet") and controller not in ("auto", "self_tuning"):
        raise InputError(f"only the field controller starts from a {source.kind} alone. Leave out --controller.")
    with asking(["init"], map, units, plant=plant, fluid=fluid, sheet=sheet, out=out, overwrite=overwrite):
        rig = source.rig(path.parent, map or {}, units or {}, fluid)
    if controller == "auto":
        controller = "partial_iol" if rig.superheat == "dh_SH" else "self_tuning"
    write_text(path, scenario_text(rig, controller))
    told = [*rig.plant.tables] or [rig.table, *rig.doubts]
    following = f"cosim {'run' if controller == 'self_tuning' and source.kind != 'log' else 'calibrate'} {path}"
    told.append(f"Wrote {path}. {'Next' if rig.plant.tables else 'Check its mapping, then run'}: {following}")
    if controller == "self_tuning" and rig.plant.day_file:
        told.append(f"Beside a PI: cosim compare {path} --tune\nOn bad days: cosim verify {path}")
    if controller == "self_tuning" and rig.plant.is_foreign:
        scored = f"the true superheat ({rig.truth.name})" if rig.truth else "the superheat that healthy sensors read"
        told.append(f"All three score {scored}. `scored.truth` in the scenario chooses that.")
    return Written(path, told)
