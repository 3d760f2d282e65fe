"""Mends faults in the C sources and in the model description of OpenModelica's FMUs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatch
from xml.etree import ElementTree

from cosim.errors import InputError
from cosim.export.backend.base_units import base_unit
from cosim.fmi.archive import PREFERS_EXCHANGE


@dataclass(frozen=True)
class Patch:
    """The patterns mean the same to CMake and to Python. A file is sound if it matches `done`, or lacks `subject`."""

    fault: str
    files: str
    subject: str
    done: str
    old: str
    new: str


_COUNT = "#define NUMBER_OF_EVENT_INDICATORS"
PATCHES = (
    Patch(
        "its event indicators are computed from stale values, so that events come a step late",
        "fmi-export/fmu2_model_interface.c*",
        "fmi2GetEventIndicators",
        "function_ZeroCrossingsEquations",
        r"([a-zA-Z>-]+function_ZeroCrossings)(\([^,]+,[^,]+),",
        r"\1Equations\2), \0",
    ),
    *(
        Patch("`a and b` has one event indicator, so that it misses a window between two steps", *parts)
        for parts in (  # each relation gets an indicator of its own, behind the others
            (
                "*_05evt*.c",
                r"storedRelations\[[0-9]+\]\);",
                "->nZeroCrossings",
                r"(tmp[0-9]+) = [A-Za-z]+ZC\([^;]*storedRelations\[([0-9]+)\]\);",
                r"\0 data->simulationInfo->zeroCrossings[data->modelData->nZeroCrossings + \2] = \1 ? 1 : -1;",
            ),
            (
                "simulation/solver/model_help.c",
                "zeroCrossings = ",
                r"nZeroCrossings \+",
                r"->zeroCrossings = [^;]*nZeroCrossings",
                r"\0 + data->modelData->nRelations",
            ),
            ("*_FMU.h", _COUNT, rf"{_COUNT} \(", rf"{_COUNT} ([0-9]+)", rf"{_COUNT} (\1 + @relations@)"),
        )
    ),
    Patch(
        "where its guess solves a nonlinear system, it returns what it held before instead",
        "simulation/solver/nonlinearSolverHomotopy.c",
        "solveHomotopy",
        r"xStart, homotopyData->x\)",
        r"(vecCopy\([^,]+, homotopyData->xStart, homotopyData->x)0\)",
        r"\0; \1)",
    ),
    Patch(
        "it judges a guess by the scale of an earlier solution, so that after one wild trial every guess passes",
        "simulation/solver/nonlinearSolverHomotopy.c",
        "error_f_sqrd_scaled",
        "no stale scale",
        r"\|\| error_f_sqrd_scaled < homotopyData->ftol_sqrd\*1e-4",
        "/* no stale scale */",
    ),
    Patch(
        "its nonlinear solver extrapolates from trial points, and keeps all of them for ever",
        "simulation/solver/nonlinearSystem.c",
        "updateInitialGuessDB",
        "only the latest",
        r"updateInitialGuessDB\(nonlinsys, data",
        r"if (nonlinsys->solved) cleanValueList(nonlinsys->oldValueList->valueList, NULL); /* only the latest */ \0",
    ),
    Patch(
        "after a long step, its nonlinear solver starts from what a failed trial has left",
        "simulation/solver/nonlinearSystem.c",
        "lastTimeSolved",
        "however old",
        r"< 5\*data->simulationInfo->stepSize",
        ">= 0 /* however old */",
    ),
    Patch(
        "it keeps a trial point as the last good one",
        "fmi-export/fmu2_model_interface.c*",
        "fmi2GetDerivatives",
        "only a trial",
        r"overwriteOldSimulationData\(comp->fmuData\);([^a-z]*comp->_need_update = 0;[^a-z]*#if NUMBER_OF_STATES)",
        r"/* only a trial */\1",
    ),
    Patch(
        "once a trial has led its nonlinear solver astray, that never finds back",
        "simulation/solver/nonlinearSystem.c",
        "getInitialGuess",
        "last good point",
        r"getInitialGuess\(nonlinsys, data[^;]*;",
        r"\0 if (!nonlinsys->solved && !data->simulationInfo->initial) { /* from the last good point */ "
        r"SIMULATION_DATA *now = data->localData[0]; data->localData[0] = data->localData[1]; "
        r"nonlinsys->getIterationVars(data, nonlinsys->nlsx); nonlinsys->getIterationVars(data, nonlinsys->nlsxOld); "
        r"nonlinsys->getIterationVars(data, nonlinsys->nlsxExtrapolation); data->localData[0] = now; }",
    ),
    Patch(
        "after its second nonlinear solver has failed, it takes that one's memory for the first one's, and crashes",
        "simulation/solver/nonlinearSystem.c",
        "solve_nonlinear_system",
        "usualSolver",
        r"(double originalLambda = [^;]*;)(.*)(saveJumpState = threadData->[^;]*;)(.*)(/\* update value list database)",
        r"\1 void *usualSolver = nonlinsys->solverData; jmp_buf *outerJump = threadData->mmc_jumper; \2 \3 "
        r"threadData->mmc_jumper = threadData->simulationJumpBuffer; nonlinsys->solved = NLS_FAILED; \4 "
        r"nonlinsys->solverData = usualSolver; threadData->mmc_jumper = outerJump; \5",
    ),
    Patch(
        "its nonlinear solvers keep the memory of each trial, so that a hard solution takes gigabytes and then hangs",
        "simulation/solver/nonlinearSolverH*.c",
        "->residualFunc",
        "omc_util_restore_pool_state",
        r"\(?[a-zA-Z]+->residualFunc\)?\([^;]*;",
        r"{ MemPoolState pool = omc_util_get_pool_state(); \0 omc_util_restore_pool_state(pool); }",
    ),
    Patch(
        "it crashes as it reports a guess that is no number",
        "*nls*.c",
        "%s[^;]*inf or nan",
        "^$",
        ' `%s` is inf or nan.",[^;]*;',
        ' is inf or nan.");',
    ),
    Patch(
        "the ring that delay() keeps is torn when it has to grow",
        "util/ringbuffer.c",
        "realloc",
        "memmove",
        r"rb->buffer = realloc\([^;]*;",
        r"\0 { int n = rb->bufferSize/2*rb->itemSize; if (rb->buffer) memmove((char*)rb->buffer + n, rb->buffer, n); }",
    ),
)
_MEND = """
file(GLOB sources "${CMAKE_SOURCE_DIR}/*.c")
foreach(file IN LISTS sources)
  file(STRINGS "${file}" line REGEX "modelData->nRelations = ")
  if(line MATCHES "([0-9]+)")
    set(relations "${CMAKE_MATCH_1}")
  endif()
endforeach()
function(mend pattern done old new)
  string(CONFIGURE "${new}" new @ONLY)
  file(GLOB found "${CMAKE_SOURCE_DIR}/${pattern}")
  foreach(file IN LISTS found)
    file(READ "${file}" code)
    if(NOT code MATCHES "${done}")
      string(REGEX REPLACE "${old}" "${new}" code "${code}")
      file(WRITE "${file}" "${code}")
    endif()
  endforeach()
endfunction()
"""


def cmake_script() -> str:
    """Return what applies the patches, between OpenModelica's writing the sources and compiling them."""
    calls = (" ".join(f"[=[{text}]=]" for text in (p.files, p.done, p.old, p.new)) for p in PATCHES)
    return _MEND + "".join(f"mend({call})\n" for call in calls)


def refuse_unmended(sources: Mapping[str, bytes]) -> None:
    """Look at the sources that were compiled, by their paths. The first patch's file is in every FMU."""
    for patch in PATCHES:
        texts = [data.decode("latin-1") for name, data in sources.items() if fnmatch(name, patch.files)]
        unmended = any(re.search(patch.subject, text) and not re.search(patch.done, text) for text in texts)
        if unmended or (patch is PATCHES[0] and not texts):
            raise InputError(
                f"this version of OpenModelica writes {patch.files} in a way that cosim does not know, so a "
                f"fault could not be mended: {patch.fault}. Use OpenModelica 1.27, or upgrade rgpm-cosim."
            )


def _define_units(root: ElementTree.Element) -> None:
    """It leaves out a unit that it cannot read, and misreads others: degC has no offset, and ppm is a length."""
    used = {
        element.get("unit")
        for tag in ("ModelVariables", "TypeDefinitions")
        for element in root.iterfind(f"{tag}//Real")
    }
    if (definitions := root.find("UnitDefinitions")) is None:
        interfaces = sum(root.find(tag) is not None for tag in ("ModelExchange", "CoSimulation"))
        root.insert(interfaces, definitions := ElementTree.Element("UnitDefinitions"))
    for name in sorted(filter(None, used - {unit.get("name") for unit in definitions})):
        ElementTree.SubElement(definitions, "Unit", name=name)
    for unit in definitions:
        if (base := base_unit(unit.get("name", ""))) is not None:
            unit[:] = [ElementTree.Element("BaseUnit", base), *unit.findall("DisplayUnit")]
    if not len(definitions):
        root.remove(definitions)


def _list_unknowns(root: ElementTree.Element) -> None:
    """Its lists of outputs and of initial unknowns miss some variables, and hold others that they must not."""
    variables, structure = root.findall("ModelVariables/ScalarVariable"), root.find("ModelStructure")
    assert structure is not None
    derivatives = {int(known.attrib["index"]) for known in structure.iterfind("Derivatives/Unknown")}
    moving = derivatives | {int(variables[i - 1][0].attrib["derivative"]) for i in derivatives}
    wanted: dict[str, list[int]] = {"Outputs": [], "InitialUnknowns": []}
    for i, variable in enumerate(variables, 1):
        causality, is_constant = variable.get("causality"), variable.get("variability") == "constant"
        is_computed = variable.get("initial", "exact" if is_constant else "calculated") != "exact"
        if causality == "output":
            wanted["Outputs"].append(i)
        if causality == "calculatedParameter" or (is_computed and (causality == "output" or i in moving)):
            wanted["InitialUnknowns"].append(i)
    for tag, indices in wanted.items():
        listed = {int(known.attrib["index"]): known for known in structure.iterfind(f"{tag}/Unknown")}
        for old in structure.findall(tag):
            structure.remove(old)
        if indices:
            structure.insert(0 if tag == "Outputs" else len(structure), new := ElementTree.Element(tag))
            new.extend(listed[i] if i in listed else ElementTree.Element("Unknown", index=str(i)) for i in indices)


def description(files: Mapping[str, bytes]) -> bytes:
    """Return a valid model description for an FMU's mended files, marked so that cosim takes Model Exchange."""
    root = ElementTree.fromstring(files["modelDescription.xml"])
    header = next(data for name, data in files.items() if name.endswith("_FMU.h")).decode("latin-1")
    own, added = re.findall(rf"{_COUNT} \((\d+) \+ (\d+)\)", header)[0]
    root.set("numberOfEventIndicators", str(int(own) + int(added)))
    root.set("generationTool", root.get("generationTool", "") + PREFERS_EXCHANGE)
    for variable in root.iterfind("ModelVariables/ScalarVariable"):
        if variable.find("Real") is None and variable.get("variability", "continuous") == "continuous":
            variable.set("variability", "discrete")
    _define_units(root)
    _list_unknowns(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
