"""The deployed C as a Co-Simulation FMU of FMI 2, and the scenario that runs it in place of the slaves."""

import copy
import hashlib
import math
import uuid
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim.deploy.c_source import CSource
from cosim.deploy.selection import Selection
from cosim.export.backend.base_units import attributes
from cosim.export.backend.literals import c_number, c_string
from cosim.export.backend.packing import WRAPPERS, Identity, pack
from cosim.export.frontend.source import Interfaces
from cosim.scenario.document import Document
from cosim.units import Unit

IDENTIFIER = "controller"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "_" for c in text)


class ControllerFmu:
    """`variables` gives the FMU's name for each signal and setting. The slave `controller` keeps its ports' names."""

    def __init__(self, selection: Selection, source: CSource) -> None:
        self._selection, self._source, plan = selection, source, selection.plan
        self.slave = IDENTIFIER
        while self.slave in plan.scenario.slaves.keys() - selection.slaves.keys():
            self.slave += "_"
        self.variables: dict[str, str] = {}
        parts: list[Any] = [*selection.outputs, *selection.settings, *selection.inputs]
        for name in (part.name for part in parts):
            wanted = _printable(name.removeprefix(f"{IDENTIFIER}.") if IDENTIFIER in selection.slaves else name)
            while wanted in self.variables.values() and name not in self.variables:
                wanted += "_in"
            self.variables.setdefault(name, wanted)
        shown = {end.name for end in selection.outputs}
        self._settings = [s for s in selection.settings if s.name not in shown and not math.isnan(s.slave[s.parameter])]
        self.starts = [x if math.isfinite(x := float(plan.bus[plan.slot(end)])) else 0.0 for end in selection.inputs]

    def _description(self, token: str) -> bytes:
        selection = self._selection
        listed: list[tuple[str, str, Unit | None, float | None]] = [
            *((end.name, "input", end.port.unit, x) for end, x in zip(selection.inputs, self.starts, strict=True)),
            *((s.name, "parameter", s.slave.unit_of(s.parameter), s.slave[s.parameter]) for s in self._settings),
            *((end.name, "output", end.port.unit, None) for end in selection.outputs),
        ]
        root = Element(
            "fmiModelDescription", fmiVersion="2.0", modelName=IDENTIFIER, guid=token, generationTool="rgpm-cosim"
        )
        able = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate")
        interface = SubElement(
            root, "CoSimulation", dict.fromkeys((*able, "canSerializeFMUstate"), "true"), modelIdentifier=IDENTIFIER
        )
        SubElement(SubElement(interface, "SourceFiles"), "File", name="fmi2.c")
        named = {unit.name: unit for _, _, unit, _ in listed if unit}
        definitions = SubElement(root, "UnitDefinitions") if named else root
        for name, unit in named.items():
            element, base = SubElement(definitions, "Unit", name=_printable(name)), attributes(unit)
            if base and unit.matches("Hz") and unit.factor != 1:  # a speed of rotation counts revolutions here
                base |= {"rad": "1", "factor": repr(unit.factor * math.tau)}
            element.extend([Element("BaseUnit", base)] if base else [])
        SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(selection.plan.clock.step))
        variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
        for i, (name, causality, kind, start) in enumerate(listed):
            general = {"name": self.variables[name], "valueReference": str(i), "causality": causality}
            general["variability"] = "tunable" if causality == "parameter" else "discrete"
            typed = ({"unit": _printable(kind.name)} if kind else {}) | (
                {} if start is None else {"start": repr(start).replace("inf", "INF")}
            )
            typed |= {"relativeQuantity": "true"} if kind and kind.relative else {}
            SubElement(SubElement(variables, "ScalarVariable", general), "Real", typed)
        for tag in ("Outputs", "InitialUnknowns") if selection.outputs else ():
            outputs = (Element("Unknown", index=str(i)) for i, entry in enumerate(listed, 1) if entry[1] == "output")
            SubElement(structure, tag).extend(outputs)
        indent(root)
        return bytes(tostring(root, "UTF-8", xml_declaration=True))

    def write(self, path: Path, platforms: bool | None) -> None:
        source, texts = self._source, self._source.files()
        token = f"{{{uuid.UUID(bytes=hashlib.sha256(repr([texts, self.variables]).encode()).digest()[:16])}}}"
        places = [f"in.{name}" for name in source.inputs.values()]
        places += [f"controller.{source.setting(setting)}" for setting in self._settings]
        ports = [
            f"#define TOKEN {c_string(token)}",
            f"#define N_INPUTS {len(self.starts)}",
            f"#define N_SETTABLE {len(places)}",
        ]
        places += [f"out.{name}" for name in source.outputs.values()]
        ports += [f"#define N_VALUES {len(places)}"]
        ports += ["static const size_t PLACES[] = {", *(f"    offsetof(Snapshot, {place})," for place in places), "};"]
        ports += [f"static const double INPUT_STARTS[] = {{{''.join(f'{c_number(x)}, ' for x in self.starts)}0}};\n"]
        shared = [WRAPPERS / "instance.h", WRAPPERS / "model.h", Path(__file__).with_name("c") / "runtime.h"]
        texts |= {"ports.h": "\n".join(ports)} | {file.name: file.read_text("utf-8") for file in shared}
        files = {f"sources/{name}": text.encode() for name, text in texts.items()}
        files["modelDescription.xml"] = self._description(token)
        pack(files, Identity(IDENTIFIER, token, 2, Interfaces.cs), path, platforms)

    def renamed(self, signal: str) -> str:
        name = signal.strip()
        return f"{self.slave}.{self.variables[name]}" if name.partition(".")[0] in self._selection.slaves else signal

    def scenario(self, fmu: str) -> Document:
        selection, plan = self._selection, self._selection.plan
        data: dict[str, Any] = {
            k: v for k, v in copy.deepcopy(plan.document.data).items() if k not in ("variants", "tuning", "verify")
        }
        dropouts = [
            self.variables[end.name] for end in (*selection.inputs, *selection.outputs) if end.port.may_drop_out
        ]
        data["slaves"] = {name: spec for name, spec in data["slaves"].items() if name not in selection.slaves}
        data["slaves"][self.slave] = {"fmu": fmu, "feedthrough": True, "dropouts": dropouts}
        kept = {t: s for t, s in data.get("connect", {}).items() if t.partition(".")[0] not in selection.slaves}
        data["connect"] = {target: self.renamed(source) for target, source in kept.items()}
        data["connect"] |= {f"{self.slave}.{self.variables[end.name]}": end.name for end in selection.inputs}
        data["record"] = data.get("record", {}) | {
            "signals": [self.renamed(end.name) for end in plan.columns[: plan.recorded]]
        }
        data["plot"] = [[self.renamed(line.name) for line in panel.lines] for panel in plan.panels]
        for metric in (*data.get("metrics", {}).values(), *data.get("require", {}).values()):
            metric |= {key: self.renamed(metric[key]) for key in ("signal", "reference", "when") if key in metric}
        for phase in (phase for phase in data.get("phases", []) if "parameters" in phase):
            phase["parameters"] = {self.renamed(name): value for name, value in phase["parameters"].items()}
        return Document(plan.document.name, data, plan.document.origins)
