"""Writes modelDescription.xml for FMI 2.0 and 3.0. A variable's value reference is its place in the model."""

import math
import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim.export.backend.base_units import base_unit
from cosim.export.backend.compilation import Compiled
from cosim.export.backend.model import Role, Variable, names_in, substituted
from cosim.export.backend.packing import Identity

_CAUSALITY = {
    Role.TIME: "independent",
    Role.PARAMETER: "parameter",
    Role.DERIVED_PARAMETER: "calculatedParameter",
    Role.FREE_PARAMETER: "calculatedParameter",
    Role.INPUT: "input",
}
_VARIABILITY = {Role.PARAMETER: "tunable", Role.DERIVED_PARAMETER: "tunable", Role.FREE_PARAMETER: "fixed"}
_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean"}


def _xml(root: Element) -> bytes:
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def model_description(compiled: Compiled, identity: Identity) -> bytes:
    model, fmi3 = compiled.model, identity.fmi == 3
    indicators = sum(len(relation.indicators) for relation in model.relations)
    root = Element(
        "fmiModelDescription",
        {"instantiationToken": identity.token}
        if fmi3
        else {"guid": identity.token, "numberOfEventIndicators": str(indicators)},
        fmiVersion=f"{identity.fmi}.0",
        modelName=model.name,
        description=model.description,
        generationTool="rgpm-cosim",
        variableNamingConvention="structured",
    )
    state = "FMUState" if fmi3 else "FMUstate"
    shared = {"modelIdentifier": identity.identifier, f"canGetAndSet{state}": "true", f"canSerialize{state}": "true"}
    shared["providesDirectionalDerivatives" if fmi3 else "providesDirectionalDerivative"] = "true"
    interfaces = []
    if identity.interfaces != "cs":
        interfaces.append(SubElement(root, "ModelExchange", shared))
    if identity.interfaces != "me":
        interfaces.append(SubElement(root, "CoSimulation", shared, canHandleVariableCommunicationStepSize="true"))
    for interface in [] if fmi3 else interfaces:
        interface.set("canNotUseMemoryManagementFunctions", "true")
        SubElement(SubElement(interface, "SourceFiles"), "File", name=identity.source_file)

    # A state and its derivative are always listed.
    count = len(model.states)
    listed = {x: i for i, x in enumerate(compiled.layout) if not x.hidden or 3 <= i < 3 + 2 * count}
    # FMI 2 refers to a variable by its position from 1, FMI 3 by its value reference.
    reference = {x.name: str(listed[x] if fmi3 else position) for position, x in enumerate(listed, 1)}
    _add_units(root, sorted({variable.unit for variable in listed if variable.unit}))
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    experiment = {"startTime": 0.0} | (model.experiment or {"stopTime": 10.0, "stepSize": 0.01})
    SubElement(root, "DefaultExperiment", {key: f"{value:.15g}" for key, value in experiment.items()})
    variables, defaults = SubElement(root, "ModelVariables"), model.defaults()
    derivative_of = {state.derivative: reference[state.name] for state in model.states}
    for variable, i in listed.items():
        general, typed = _attributes(variable, defaults)
        general["valueReference"] = str(i)
        if variable in derivative_of:
            typed["derivative"] = derivative_of[variable]
        if variable in model.reinits and identity.interfaces != "cs":
            typed["reinit"] = "true"
        if fmi3:
            SubElement(variables, _FMI3_TYPES[variable.type], general | typed)
        else:
            SubElement(SubElement(variables, "ScalarVariable", general), variable.type, typed)
    structure = SubElement(root, "ModelStructure")
    _add_structure(structure, list(listed), compiled, reference, fmi3)
    for i in range(len(compiled.layout), len(compiled.layout) + (indicators if fmi3 else 0)):
        SubElement(variables, "Float64", name=f"_indicator{i}", valueReference=str(i))
        SubElement(structure, "EventIndicator", valueReference=str(i))
    return _xml(root)


def _literal(variable: Variable, value: float) -> str:
    if variable.type == "Real":
        return repr(value)
    return str(bool(value)).lower() if variable.type == "Boolean" else str(int(min(max(value, -(2**31)), 2**31 - 1)))


def _attributes(variable: Variable, defaults: dict[str, float]) -> tuple[dict[str, str], dict[str, str]]:
    name = re.sub(r"(?:der\()?(\w+).* #(\d+).*", r"_\1\2_rate" if variable.integral else r"_\1\2", variable.name)
    if variable.integral and name.startswith("der(der("):
        name = f"der({name.replace('der(', '').rstrip(')')},{name.count('der(')})"
    general = {"name": name, "causality": _CAUSALITY.get(variable.role, "output" if variable.output else "local")}
    general["variability"] = _VARIABILITY.get(variable.role, "discrete" if variable.discrete else "continuous")
    if variable.role == Role.DERIVED_PARAMETER and not names_in(variable.start):
        general["variability"] = "fixed"
    if variable.role not in (Role.TIME, Role.INPUT):
        general["initial"] = "exact" if variable.exact else "calculated"
    if variable.description:
        general["description"] = "".join(c if c.isprintable() else " " for c in variable.description)
    typed = {"unit": variable.unit} if variable.unit else {}
    for key, limit in variable.limits.items():
        value = float(substituted(limit, defaults))
        # An importer would hold a parameter to the limit that goes with the default values.
        if math.isfinite(value) and not (variable.exact and key != "nominal" and names_in(limit)):
            typed[key] = _literal(variable, abs(value) or 1.0 if key == "nominal" else value)
    if variable.type != "Real":
        typed = {key: typed[key] for key in ("min", "max") if key in typed and variable.type == "Integer"}
    if variable.relative:
        typed["relativeQuantity"] = "true"
    if variable.exact:
        typed["start"] = _literal(variable, defaults[variable.name])
    return general, typed


def _add_units(root: Element, names: list[str]) -> None:
    """A unit that is not Modelica's, and unknown here, keeps just its name."""
    definitions = SubElement(root, "UnitDefinitions") if names else root
    for name in names:
        element = SubElement(definitions, "Unit", name=name)
        if (base := base_unit(name)) is not None:
            SubElement(element, "BaseUnit", base)


def _add_structure(
    structure: Element, listed: list[Variable], compiled: Compiled, reference: dict[str, str], fmi3: bool
) -> None:
    model, dynamics = compiled.model, compiled.dynamics
    changing = [v.name for v in listed if v.is_state or v.role == Role.INPUT or (fmi3 and v.role == Role.PARAMETER)]
    outputs = [v for v in listed if v.output and v.role == Role.UNKNOWN]
    derivatives = [v.derivative for v in model.states if v.derivative]
    computed = {*outputs, *derivatives, *model.states, *model.having(Role.DERIVED_PARAMETER, Role.FREE_PARAMETER)}
    initial = [v for v in listed if v in computed and not v.exact]
    # An event passes a change on at once: through a relation, `pre`, or reinit().
    through = {r.held.name: dynamics.knowns(r.live) for r in model.relations if r.held}
    through |= {v.pre.name: dynamics.knowns(v.symbol) for v in model.variables.values() if v.pre}
    through |= {v.name: dynamics.knowns(value) for v, value in model.reinits.items()}
    through |= {v.name: set(names_in(v.start)) for v in model.having(Role.DERIVED_PARAMETER)}
    for tag_2, tag_3, members in (
        ("Outputs", "Output", outputs),
        ("Derivatives", "ContinuousStateDerivative", derivatives),
        ("InitialUnknowns", "InitialUnknown", initial),
    ):
        parent = structure if fmi3 or not members else SubElement(structure, tag_2)
        for variable in members:
            key = {"valueReference" if fmi3 else "index": reference[variable.name]}
            element = SubElement(parent, tag_3 if fmi3 else "Unknown", key)
            if variable.role == Role.DERIVED_PARAMETER:  # so that an importer can name the one to set
                needs = compiled.parameters.knowns(variable.symbol)
                sources = [reference[x.name] for x in listed if x.name in needs and x.role == Role.PARAMETER]
                element.set("dependencies", " ".join(sources))
            elif members is not initial:
                needs = new = dynamics.knowns(variable.symbol)
                while new := set().union(*(through.get(name, ()) for name in new)) - needs:
                    needs = needs | new
                sources = [reference[name] for name in changing if name in needs]
                element.set("dependencies", " ".join(sources))
                element.set("dependenciesKind", " ".join(["dependent"] * len(sources)))


def build_description(identity: Identity) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=identity.identifier)
    SubElement(SubElement(configuration, "SourceFileSet", language="C99"), "SourceFile", name=identity.source_file)
    return _xml(root)
