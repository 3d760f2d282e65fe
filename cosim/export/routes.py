"""Chooses the way from Modelica to an FMU, and takes it."""

import logging
import shutil
import tempfile
import textwrap
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError
from cosim.export import rehearsal
from cosim.export.choices import Backend, Frontend, Job
from cosim.export.openmodelica import own_fmu, session
from cosim.export.openmodelica.flattening import Flattened, flatten
from cosim.export.refusals import GET_OPENMODELICA, NoValue, Unsupported

LOG = logging.getLogger("cosim")
WIDEST_LINE = 400
_OURS = "Flattened by OpenModelica, and exported by the built-in back end."
_THEIRS = "Flattened by OpenModelica, which also built the FMU, for this platform only."


def _builtin(job: Job, flattened: Flattened | None = None) -> None:
    from cosim.export import builtin  # it needs the extra `modelica`

    builtin.export(job, flattened)


def _by_rumoca(job: Job, advice: str) -> str:
    try:
        _builtin(job)
    except Unsupported as error:
        raise InputError(f"{error} {advice}") from error.__cause__
    return f"Exported by rumoca and the built-in back end. No second compiler has checked the model. {advice}"


def _after_a_trial_run(job: Job, flattened: Flattened) -> str:
    """Replace our FMU if it stops where OpenModelica's gets through. Return who has built the one that stays."""
    failure = rehearsal.numerical_failure(job.out)
    if not failure:
        return _OURS
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch, suppress(InputError):
        other = replace(job, out=Path(scratch, "other.fmu"))
        offers = own_fmu.export(other, flattened)
        if rehearsal.gets_through(other.out):
            shutil.copyfile(other.out, job.out)
            return f"{_THEIRS} That of the built-in back end stopped in a trial run: {failure}. {offers}"
    return f"{_OURS} A trial run stopped: {failure}."


def export(job: Job, frontend: Frontend, backend: Backend) -> str:
    """Write the FMU, and return which way that took."""
    insists = "openmodelica" in (frontend, backend)
    if not insists and session.executable() is None:
        return _by_rumoca(job, f"OpenModelica takes all of Modelica. {GET_OPENMODELICA}")
    if not insists and frontend == "rumoca":
        return _by_rumoca(job, "Leave out --frontend to let OpenModelica read the model.")
    if backend == "openmodelica" and job.fmi != 2:
        raise InputError("the OpenModelica back end writes FMI 2.0 only. Use --fmi 2, or --backend builtin.")
    try:
        flattened = flatten(job.library)
    except session.Crashed as error:
        if insists:
            raise
        return _by_rumoca(job, f"That is because {error}")
    if backend == "openmodelica":
        return f"{_THEIRS} {own_fmu.export(job, flattened)}"
    may_fall_back = backend == "auto" and job.fmi == 2
    try:
        _builtin(job, flattened)
    except NoValue:
        raise
    except ModuleNotFoundError:
        if not may_fall_back:
            raise
        cause = "the extra `modelica` is missing."
    except InputError as error:
        if not may_fall_back:
            remedy = "With --fmi 2 and --backend auto, OpenModelica builds the FMU itself."
            raise InputError(f"{error} {remedy}") from error.__cause__
        cause = textwrap.shorten(str(error), WIDEST_LINE)
    else:
        return _after_a_trial_run(job, flattened) if may_fall_back else _OURS
    LOG.info("The model is beyond the built-in back end, so OpenModelica builds the FMU.")
    return f"{_THEIRS} The built-in back end said: {cause} {own_fmu.export(job, flattened)}"
