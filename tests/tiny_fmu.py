"""Packs `fixtures/tiny.c`. In its C fragments, the variables are m->u, m->k, m->x and so on."""

import zipfile
from pathlib import Path

SOURCE = (Path(__file__).parent / "fixtures" / "tiny.c").read_text()
STATE = 'canGetAndSetFMUstate="true" canSerializeFMUstate="true" canHandleVariableCommunicationStepSize="true"'
_MACROS = {"Y": "m->k * m->u", "DX": "0", "Z": "1", "EVENT": "", "STEP": "", "CREATED": "1"}


def tiny(name, can="", u="", y="", units="", needs=None, experiment="", files=(), start=0, **macros):
    """Return the slave. `needs` is the output's list of dependencies: "1" for the input, "" for none."""
    defined = "".join(f"#define {key} {text}\n" for key, text in (_MACROS | macros).items())
    variables = [
        ("u", 'causality="input"', f'Real start="{start}" {u}'),
        ("y", 'causality="output"', f"Real {y}"),
        ("k", 'causality="parameter" variability="tunable"', f'Real start="1" {u}'),
        ("x", 'initial="exact"', 'Real start="0"'),
        ("der(x)", "", 'Real derivative="4"'),
        ("w", "", "Real"),
        ("n", 'causality="input" variability="discrete"', 'Integer start="0"'),
    ]
    listed = "".join(
        f'<ScalarVariable name="{variable}" valueReference="{i}" {general}><{typed}/></ScalarVariable>'
        for i, (variable, general, typed) in enumerate(variables)
    )
    output = '<Unknown index="2"/>' if needs is None else f'<Unknown index="2" dependencies="{needs}"/>'
    description = (
        f'<fmiModelDescription fmiVersion="2.0" modelName="Tiny" guid="0" numberOfEventIndicators="1">'
        f'<ModelExchange modelIdentifier="Tiny" {can}/><CoSimulation modelIdentifier="Tiny" {can}/>'
        f"<UnitDefinitions>{units}</UnitDefinitions><DefaultExperiment {experiment}/>"
        f"<ModelVariables>{listed}</ModelVariables><ModelStructure><Outputs>{output}</Outputs>"
        '<Derivatives><Unknown index="5"/></Derivatives></ModelStructure></fmiModelDescription>'
    )
    entries = {"modelDescription.xml": description, "sources/tiny.c": f"#include <stddef.h>\n{defined}{SOURCE}"}
    with zipfile.ZipFile(f"{name}.fmu", "w") as archive:
        for entry, text in (entries | dict(files)).items():
            archive.writestr(zipfile.ZipInfo(entry), text)
    return {"fmu": f"{name}.fmu"}


def system(slaves, connect=None, **more):
    return {"step": 0.125, "duration": 2, "slaves": slaves, "connect": connect or {}} | more
