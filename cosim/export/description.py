"""Writes modelDescription.xml for FMI 2.0 and 3.0. A variable's value reference is its place in the model."""

import math
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim import units
from cosim.errors import InputError
from cosim.export.causalise import System
from cosim.export.flat import FlatModel, Role, Variable
from cosim.export.source import Interfaces

_CAUSALITY = {
    Role.TIME: "independent",
    Role.PARAMETER: "parameter",
    Role.DERIVED_PARAMETER: "calculatedParameter",
    Role.INPUT: "input",
}


@dataclass(frozen=True)
class Identity:
    identifier: str
    token: str
    fmi: int
    interfaces: Interfaces

    @property
    def source_file(self) -> str:
        return f"fmi{self.fmi}.c"


def _xml(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def model_description(model: FlatModel, dynamics: System, identity: Identity) -> bytes:
    three = identity.fmi == 3
    root = Element(
        "fmiModelDescription",
        {"instantiationToken": identity.token} if three else {"guid": identity.token, "numberOfEventIndicators": "0"},
        fmiVersion=f"{identity.fmi}.0",
        modelName=model.name,
        description=model.description,
        generationTool="rgpm-cosim",
        variableNamingConvention="structured",
    )
    state = "FMUState" if three else "FMUstate"
    shared = {"modelIdentifier": identity.identifier, f"canGetAndSet{state}": "true", f"canSerialize{state}": "true"}
    interfaces = []
    if identity.interfaces != Interfaces.cs:
        interfaces.append(SubElement(root, "ModelExchange", shared))
    if identity.interfaces != Interfaces.me:
        interfaces.append(SubElement(root, "CoSimulation", shared, canHandleVariableCommunicationStepSize="true"))
    for interface in [] if three else interfaces:
        interface.set("canNotUseMemoryManagementFunctions", "true")
        SubElement(SubElement(interface, "SourceFiles"), "File", name=identity.source_file)

    listed = [variable for variable in model.variables if variable.role != Role.ASSERTION]
    # FMI 2 refers to a variable by its position from 1, FMI 3 by its value reference. Assertions come last.
    reference = {variable.name: str(i if three else i + 1) for i, variable in enumerate(listed)}
    _add_units(root, sorted({variable.unit for variable in listed if variable.unit}))
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="10", stepSize="0.01")
    variables = SubElement(root, "ModelVariables")
    derivative_of = {state.derivative: reference[state.name] for state in model.states}
    for i, variable in enumerate(listed):
        general, typed = _attributes(variable)
        general["valueReference"] = str(i)
        if variable in derivative_of:
            typed["derivative"] = derivative_of[variable]
        if three:
            SubElement(variables, "Float64", general | typed)
        else:
            SubElement(SubElement(variables, "ScalarVariable", general), "Real", typed)
    _add_structure(SubElement(root, "ModelStructure"), listed, dynamics, reference, three)
    return _xml(root)


def _attributes(variable: Variable) -> tuple[dict[str, str], dict[str, str]]:
    general = {
        "name": variable.name,
        "causality": _CAUSALITY.get(variable.role, "output" if variable.output else "local"),
    }
    general["variability"] = "tunable" if variable.role in (Role.PARAMETER, Role.DERIVED_PARAMETER) else "continuous"
    if variable.role not in (Role.TIME, Role.INPUT):
        general["initial"] = "exact" if variable.exact else "calculated"
    if variable.description:
        general["description"] = variable.description
    typed = {"unit": variable.unit} if variable.unit else {}
    typed |= {key: repr(x) for key, x in (("min", variable.low), ("max", variable.high)) if math.isfinite(x)}
    if variable.nominal != 1:
        typed["nominal"] = repr(variable.nominal)
    if variable.exact:
        typed["start"] = repr(float(variable.start))
    return general, typed


def _add_units(root: Element, names: list[str]) -> None:
    definitions = SubElement(root, "UnitDefinitions") if names else root
    for name in names:
        element = SubElement(definitions, "Unit", name=name)
        with suppress(InputError):  # a unit that is unknown here keeps just its name
            unit = units.unit(name)
            base = {key: str(int(power)) for key, power in zip(units.BASE, unit.exponents, strict=True) if power}
            factor = unit.factor
            if unit.matches("Hz") and name.startswith(("rad", "rev", "rpm", "deg")):
                base["rad"], factor = "1", factor * math.tau
            SubElement(element, "BaseUnit", base, factor=repr(factor), offset=repr(unit.offset))


def _add_structure(
    structure: Element, listed: list[Variable], dynamics: System, reference: dict[str, str], three: bool
) -> None:
    changing = [v.name for v in listed if v.derivative or v.role == Role.INPUT or (three and v.role == Role.PARAMETER)]
    outputs = [v for v in listed if v.output and v.role == Role.UNKNOWN]
    derivatives = [v for v in listed if v.role == Role.DERIVATIVE]
    initial = [
        v
        for v in listed
        if not v.exact and (v in outputs or v.derivative or v.role in (Role.DERIVATIVE, Role.DERIVED_PARAMETER))
    ]
    derived = {v.name for v in listed if v.role == Role.DERIVED_PARAMETER}
    parameters = {v.name for v in listed if v.role == Role.PARAMETER}
    for tag_2, tag_3, members in (
        ("Outputs", "Output", outputs),
        ("Derivatives", "ContinuousStateDerivative", derivatives),
        ("InitialUnknowns", "InitialUnknown", initial),
    ):
        parent = structure if three or not members else SubElement(structure, tag_2)
        for variable in members:
            key = {"valueReference" if three else "index": reference[variable.name]}
            element = SubElement(parent, tag_3 if three else "Unknown", key)
            if members is not initial:
                needs = dynamics.depends.get(variable.name, {variable.name})
                needs = needs | parameters if needs & derived else needs
                sources = [reference[name] for name in changing if name in needs]
                element.set("dependencies", " ".join(sources))
                element.set("dependenciesKind", " ".join(["dependent"] * len(sources)))


def build_description(identity: Identity) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=identity.identifier)
    SubElement(SubElement(configuration, "SourceFileSet", language="C99"), "SourceFile", name=identity.source_file)
    return _xml(root)
