"""The deployed C as a Co-Simulation FMU of FMI 2, and the scenario that runs it in place of the slaves."""

import copy
import hashlib
import json
import math
import sys
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim.deploy.c_source import CSource
from cosim.deploy.selection import Selection
from cosim.export.backend.base_units import attributes
from cosim.export.backend.literals import c_number, c_string
from cosim.export.backend.packing import WRAPPERS, Identity, pack
from cosim.export.choices import Interfaces
from cosim.scenario.document import Document
from cosim.slaves.fmu import EVENTS
from cosim.units import Unit

IDENTIFIER = "controller"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "_" for c in text)


def _literal(value: float, kind: str) -> str:
    """Some importers reject an infinite start value, so the largest number stands for it."""
    if kind == "Real":
        return repr(max(min(float(value), sys.float_info.max), -sys.float_info.max))
    return str(value >= 0.5).lower() if kind == "Boolean" else str(round(value))


@dataclass(frozen=True)
class Adapter:
    """A port that speaks another FMU's unit and type: the signal is gain·(the port's value) + offset."""

    signal: str
    name: str
    causality: str
    gain: float = 1.0
    offset: float = 0.0
    kind: str = "Real"
    unit: Unit | None = None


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

    def _ports(self, adapters: Sequence[Adapter]) -> list[tuple[Adapter, str, float | None]]:
        """Return each port with its place in the snapshot and its start value. Adapters replace the usual ports."""
        selection, source, ports = self._selection, self._source, list[tuple[Adapter, str, float | None]]()
        usual: list[tuple[str, str, Unit | None, str, float | None]] = [
            (end.name, "input", end.port.unit, f"in.{source.inputs[end.name]}", start)
            for end, start in zip(selection.inputs, self.starts, strict=True)
        ]
        usual += [
            (s.name, "parameter", s.slave.unit_of(s.parameter), f"controller.{source.setting(s)}", s.slave[s.parameter])
            for s in self._settings
        ]
        usual += [(end.name, "output", end.port.unit, source.place(end), None) for end in selection.outputs]
        for signal, causality, unit, place, start in usual:
            own = [adapter for adapter in adapters if (adapter.signal, adapter.causality) == (signal, causality)]
            for port in own or [Adapter(signal, self.variables[signal], causality, unit=unit)]:
                ports.append((port, place, None if start is None else (start - port.offset) / port.gain))
        return ports

    def _description(self, token: str, ports: list[tuple[Adapter, str, float | None]]) -> bytes:
        selection = self._selection
        root = Element(
            "fmiModelDescription", fmiVersion="2.0", modelName=IDENTIFIER, guid=token, generationTool="rgpm-cosim"
        )
        able = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate")
        interface = SubElement(
            root, "CoSimulation", dict.fromkeys((*able, "canSerializeFMUstate"), "true"), modelIdentifier=IDENTIFIER
        )
        SubElement(SubElement(interface, "SourceFiles"), "File", name="fmi2.c")
        named = {port.unit.name: port.unit for port, _, _ in ports if port.unit}
        definitions = SubElement(root, "UnitDefinitions") if named else root
        for name, unit in named.items():
            element, base = SubElement(definitions, "Unit", name=_printable(name)), attributes(unit)
            if base and unit.matches("Hz") and unit.factor != 1:  # a speed of rotation counts revolutions here
                base |= {"rad": "1", "factor": repr(unit.factor * math.tau)}
            element.extend([Element("BaseUnit", base)] if base else [])
        SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(selection.plan.clock.step))
        variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
        for i, (port, _, start) in enumerate(ports):
            general = {"name": port.name, "valueReference": str(i), "causality": port.causality}
            general["variability"] = "tunable" if port.causality == "parameter" else "discrete"
            typed = {"unit": _printable(port.unit.name)} if port.unit else {}
            typed |= {} if start is None else {"start": _literal(start, port.kind)}
            typed |= {"relativeQuantity": "true"} if port.unit and port.unit.relative else {}
            SubElement(SubElement(variables, "ScalarVariable", general), port.kind, typed)
        for tag in ("Outputs", "InitialUnknowns") if selection.outputs else ():
            indices = (i for i, (port, _, _) in enumerate(ports, 1) if port.causality == "output")
            SubElement(structure, tag).extend(Element("Unknown", index=str(i)) for i in indices)
        indent(root)
        return bytes(tostring(root, "UTF-8", xml_declaration=True))

    def write(self, path: Path, platforms: bool | None, adapters: Sequence[Adapter] = ()) -> None:
        texts, listed = self._source.files(), self._ports(adapters)
        token = f"{{{uuid.UUID(bytes=hashlib.sha256(repr([texts, listed]).encode()).digest()[:16])}}}"
        ports = [
            f"#define TOKEN {c_string(token)}",
            f"#define STEP {c_number(self._selection.plan.clock.step)}",
            f"#define N_INPUTS {len(self.starts)}",
            f"#define N_SETTABLE {sum(port.causality != 'output' for port, _, _ in listed)}",
            f"#define N_VALUES {len(listed)}",
            "static const struct { size_t place; Type type; double gain, offset; } PORTS[] = {",
            *(
                f"    {{offsetof(Snapshot, {place}), {p.kind.upper()}, {c_number(p.gain)}, {c_number(p.offset)}}},"
                for p, place, _ in listed
            ),
            "};",
            f"static const double INPUT_STARTS[] = {{{''.join(f'{c_number(x)}, ' for x in self.starts)}0}};\n",
        ]
        shared = [WRAPPERS / "instance.h", WRAPPERS / "model.h", Path(__file__).with_name("c") / "runtime.h"]
        texts |= {"ports.h": "\n".join(ports)} | {file.name: file.read_text("utf-8") for file in shared}
        files = {f"sources/{name}": text.encode() for name, text in texts.items()}
        events = [replace(event, port=self.variables[event.port]) for event in self._selection.events]
        offered = {port.name for port, _, _ in listed}
        files[EVENTS] = json.dumps([asdict(event) for event in events if event.port in offered], indent=1).encode()
        files["modelDescription.xml"] = self._description(token, listed)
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
