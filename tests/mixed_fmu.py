"""Packs `fixtures/mixed.c` as a source-only FMU."""

import zipfile
from pathlib import Path

SOURCE = (Path(__file__).parent / "fixtures" / "mixed.c").read_text()
FAULTS = {
    name: i for i, name in enumerate(["none", "warning", "discard", "error", "fatal", "end", "crash", "hang", "nan"])
}

# name, type, causality, variability, start, further attributes; in the order of their value references
_VARIABLES = [
    ("time", "Float64", "independent", "continuous", None, ""),
    ("u", "Float64", "input", "continuous", 0, ""),
    ("y", "Float64", "output", "continuous", None, ""),
    ("gain", "Float64", "parameter", "tunable", 2, ""),
    ("fault", "Int32", "parameter", "fixed", 0, ""),
    ("fault_time", "Float64", "parameter", "fixed", 0.5, 'unit="s"'),
    ("x", "Float64", "output", "continuous", None, 'unit="Fuss"'),
    ("der(x)", "Float64", "local", "continuous", None, 'derivative="{x}"'),
    ("n", "Int32", "input", "discrete", 0, ""),
    ("k", "Int32", "output", "discrete", None, ""),
    ("flag", "Boolean", "input", "discrete", "false", ""),
    ("inverted", "Boolean", "output", "discrete", None, ""),
    ("mode", "Enumeration", "input", "discrete", 1, 'declaredType="Mode"'),
    ("chosen", "Enumeration", "output", "discrete", None, 'declaredType="Mode"'),
    ("label", "String", "parameter", "fixed", "", ""),
    ("length", "Int32", "output", "discrete", None, ""),
    ("ticks", "Int32", "output", "discrete", None, ""),
    ("z", "Float64", "local", "continuous", None, ""),
    ("size", "UInt64", "structuralParameter", "fixed", 3, ""),
    ("vector", "Float64", "input", "continuous", 0, ""),
    ("doubled", "Float64", "output", "continuous", None, ""),
    ("single", "Float32", "output", "continuous", None, ""),
    ("small", "Int8", "output", "discrete", None, ""),
]
_FMI2_TYPES = {"Float64": "Real", "Int32": "Integer"}
_ITEMS = '<Item name="off" value="1"/><Item name="low" value="2"/><Item name="high" value="3"/>'
_UNITS = '<UnitDefinitions><Unit name="s"/><Unit name="Fuss"><BaseUnit m="1" factor="0.3048"/></Unit></UnitDefinitions>'


def _description(fmi):
    variables, outputs = [], []
    for vr, (name, kind, causality, variability, start, more) in enumerate(_VARIABLES[: 18 if fmi == 2 else None]):
        general = f'name="{name}" valueReference="{vr}" causality="{causality}" variability="{variability}"'
        typed = more.format(x=7 if fmi == 2 else 6) + (
            f' start="{start}"' if start is not None and (fmi, kind) != (3, "String") else ""
        )
        inner = '<Dimension valueReference="18"/>' * (name in ("vector", "doubled")) + '<Start value=""/>' * (
            kind == "String"
        )
        if fmi == 2:
            variables.append(f"<ScalarVariable {general}><{_FMI2_TYPES.get(kind, kind)} {typed}/></ScalarVariable>")
        else:
            variables.append(f"<{kind} {general} {typed}>{inner}</{kind}>")
        if causality == "output":
            outputs.append(f'<Unknown index="{vr + 1}"/>' if fmi == 2 else f'<Output valueReference="{vr}"/>')
    if fmi == 2:
        head = 'guid="0" numberOfEventIndicators="1"'
        types = f'<SimpleType name="Mode"><Enumeration>{_ITEMS}</Enumeration></SimpleType>'
        structure = f'<Outputs>{"".join(outputs)}</Outputs><Derivatives><Unknown index="8"/></Derivatives>'
    else:
        head, types = 'instantiationToken="0"', f'<EnumerationType name="Mode">{_ITEMS}</EnumerationType>'
        structure = (
            "".join(outputs) + '<ContinuousStateDerivative valueReference="7"/><EventIndicator valueReference="17"/>'
        )
    return (
        f'<fmiModelDescription fmiVersion="{fmi}.0" modelName="Mixed" {head}><ModelExchange modelIdentifier="Mixed"/>'
        f'<CoSimulation modelIdentifier="Mixed"/>{_UNITS}<TypeDefinitions>{types}</TypeDefinitions>'
        f"<ModelVariables>{''.join(variables)}</ModelVariables><ModelStructure>{structure}</ModelStructure></fmiModelDescription>"
    )


def build(path, fmi, prelude=""):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in {
            "modelDescription.xml": _description(fmi),
            "sources/mixed.c": f"#define FMI_VERSION {fmi}\n{prelude}{SOURCE}",
        }.items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return str(Path(path).resolve())


def scenario(fmi=2, interface="cs", fault="none", **more):
    plant = {"fmu": build(f"Mixed{fmi}.fmu", fmi), "interface": interface, "parameters": {"fault": FAULTS[fault]}}
    return {
        "step": 0.1,
        "duration": 2,
        "slaves": {"plant": plant},
        "inputs": {"u": {"ramp": {"from": 1, "to": 3}}},
        "connect": {"plant.u": "u"},
    } | more


def repacked(source, path, change):
    """Copy an FMU, with `change(name, data)` giving each entry's new data, or None to leave it out."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            if (data := change(name, old.read(name))) is not None:
                new.writestr(name, data)
    return path
