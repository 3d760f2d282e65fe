"""The keys of a scenario. Values that need a unit or a slave to be understood are checked by the plan."""

from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from cosim.errors import InputError, Key, suggest
from cosim.registry import DEVICES, is_stand_in
from cosim.scenario.document import Document
from cosim.scenario.kinds import SIGNAL_KINDS

Quantity = Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean"]})]
"""A number, or text with a unit such as `10 ms`."""
Switch = Annotated[bool, WithJsonSchema({"enum": [True, False, "yes", "no", "on", "off"]})]
BENCH = ("faults", "require", "draws", "verify")
"""The keys that put a loop to the test. They have no place in a calibration."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True)


AnySection = TypeVar("AnySection", bound=Section)


class Ramp(Section):
    start: Quantity = Field(alias="from")
    to: Quantity
    duration: Quantity = None
    """By default the whole phase."""


class Sine(Section):
    mean: Quantity = 0
    amplitude: Quantity
    period: Quantity


class Prbs(Section):
    low: Quantity
    high: Quantity
    hold: Quantity
    """The length of one bit."""


class SignalSpec(Section):
    constant: Quantity = None
    """One value for the whole time."""
    steps: list[Quantity] | None = Field(None, min_length=1)
    """Values that follow each other."""
    hold: Quantity = None
    """How long each of `steps` lasts. By default they share the phase."""
    transition: Quantity = None
    """How long each change of `steps` takes. By default it is a jump."""
    repeat: Switch = False
    """Start `steps` again after the last one."""
    table: list[tuple[Quantity, Quantity]] | None = Field(None, min_length=1)
    """Pairs of time and value, joined by lines. A repeated time is a jump."""
    ramp: Ramp | None = None
    """A line, with `from`, `to` and `duration`."""
    sine: Sine | None = None
    """A sine, with `mean`, `amplitude` and `period`."""
    prbs: Prbs | None = None
    """Random bits, with `low`, `high` and `hold`."""
    csv: str | None = None
    """A table to read the signal from."""
    column: str | None = None
    """The file's column, or a sensor's name. A unit behind it, as in `p [barg]`, overrules the file's."""
    sheet: str | None = None
    """The sheet, in a workbook with several tables."""
    time: str | None = None
    """The file's time column, if it is not called time."""
    interpolate: Literal["linear", "hold"] = "linear"
    """How the signal goes from one row to the next."""
    rebase: Switch = False
    """Count the file's times from its first row."""
    gaps: Switch = False
    """Read the file's missing values as a sensor that has dropped out."""
    max_gap: Quantity = None
    """A pause between the file's rows that is longer than this is a drop-out too."""
    unit: str | None = None
    """The unit of bare numbers."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in SIGNAL_KINDS if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise ValueError(f"a signal is a value, or has exactly one of {', '.join(SIGNAL_KINDS[1:])}")
        owners = {"hold": ["steps"], "repeat": ["steps"], "transition": ["steps"], "interpolate": ["table", "csv"]}
        for name, allowed in (
            owners | {key: ["csv"] for key in ("column", "sheet", "time", "rebase", "gaps", "max_gap")}
        ).items():
            if name in self.model_fields_set and kinds[0] not in allowed:
                raise ValueError(f"'{name}' goes with {' or '.join(allowed)}, not with {kinds[0]}")
        return self


Signal = Annotated[
    SignalSpec,
    BeforeValidator(
        lambda value: value if isinstance(value, dict) else {"constant": value},
        json_schema_input_type=SignalSpec | Quantity,
    ),
]


class SlaveSpec(Section):
    fmu: str | None = None
    """A shipped FMU's name, or a path from this file."""
    type: str | None = None
    """A built-in slave, or module:Class."""
    path: str | None = None
    """The folder of a Python slave's module. By default that of this file."""
    modules: dict[str, str] = {}
    """For a Python slave, the files of modules that are not to be taken from that folder or from Python's path."""
    parameters: dict[str, Any] = {}
    """Values for its parameters, and for inputs that are not connected."""
    step: Quantity = None
    """A multiple of the scenario's step."""
    names: dict[str, str] = {}
    """The scenario's name for a variable: the FMU's name."""
    units: dict[str, str] = {}
    """Units for variables whose FMU declares none, or a wrong one."""
    interface: Literal["auto", "cs", "me"] = "auto"
    """Co-Simulation or Model Exchange."""
    tolerance: float | None = Field(None, gt=0, lt=1)
    """The relative tolerance of the FMU's solver."""
    logging: Switch = False
    """Turn on the FMU's debug log."""
    feedthrough: Switch = False
    """Read a Co-Simulation FMU after setting its inputs, so that it adds no delay. Only if the FMU allows that."""
    retry: Switch = True
    """Repeat a discarded step in parts. With FMI 2 that saves the FMU's state before every step."""
    dropouts: list[str] = []
    """Ports that may be NaN without stopping the run."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.fmu is None) == (self.type is None):
            raise ValueError("a slave has either 'fmu' or 'type'")
        only = {"interface", "tolerance", "logging", "retry", "feedthrough"}
        only |= set() if self.type in DEVICES or is_stand_in(self.type) else {"names", "units"}
        if self.type and (given := self.model_fields_set & only):
            raise ValueError(f"'{min(given)}' applies only to an FMU")
        return self


class PhaseSpec(Section):
    name: str | None = None
    """Its name in the metrics and the figures."""
    duration: Quantity
    """A whole number of steps."""
    inputs: dict[str, Signal] = {}
    """Signals that replace the scenario's during this phase."""
    parameters: dict[str, Any] = {}
    """New values for slave.parameter, from this phase on."""


class RecordSpec(Section):
    every: Quantity = None
    """The time between two rows. By default it is the step."""
    signals: list[str] | None = None
    """Names, in which * stands for any text and ? for one character."""
    units: dict[str, str] = {}
    """The unit to record a signal in. By default it is the port's own."""


MetricKind = Literal[
    "rmse", "peak", "min", "max", "mean", "travel", "integral", "ratio",
    "time_below", "time_above", "longest_below", "longest_above", "settling", "count",
]  # fmt: skip


class MetricSpec(Section):
    kind: MetricKind
    """What is computed; the page on scenarios lists the kinds."""
    signal: str
    """The signal to judge."""
    reference: str | None = None
    """A signal to subtract. For a ratio, the signal whose sum divides that of `signal`."""
    when: str | None = None
    """Count only while this signal is on."""
    limit: Quantity = None
    """The threshold of the times, spells and counts, or the half-width of the band for `settling`."""
    unit: str | None = None
    """The unit of the result. For times and counts, that of a bare `limit`."""
    unseen: Quantity = None
    """It is empty for a phase in which its signal is missing for more than this share of the time (50 %)."""
    description: str = ""
    """What it covers and what it leaves out. It is shown below the tables."""
    split: dict[str, str] = {}
    """Kinds of event, each with the signal that is on during it. `cosim compare` gives their shares of the squares."""

    @model_validator(mode="after")
    def _has_divisor(self) -> Self:
        if self.kind == "ratio" and not self.reference:
            raise ValueError("a ratio needs a `reference` to divide by")
        if self.limit is None and (self.kind.endswith(("_below", "_above")) or self.kind == "settling"):
            raise ValueError(f"{self.kind} needs a `limit`")
        return self


class RequirementSpec(Section):
    metric: str | None = None
    """One of the scenario's `metrics`. In its place, the keys of a metric may stand here."""
    kind: MetricKind | None = None
    """As for a metric."""
    signal: str | None = None
    """As for a metric."""
    reference: str | None = None
    """As for a metric."""
    when: str | None = None
    """As for a metric."""
    limit: Quantity = None
    """As for a metric."""
    unit: str | None = None
    """As for a metric."""
    description: str = ""
    """What is required, in words, for the reports."""
    phases: list[str] | None = Field(None, min_length=1)
    """The phases that it covers. By default it covers the whole run."""
    unseen: Quantity = None
    """It fails if its signal is missing for more than this share of its time in any phase (5 %)."""
    at_most: Quantity = None
    """The highest value that passes."""
    at_least: Quantity = None
    """The lowest value that passes."""

    def in_place(self) -> dict[str, Any]:
        """Return the keys of the metric that is written here."""
        keys = MetricSpec.model_fields.keys() - {"description", "unseen", "split"}
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise ValueError("a requirement needs a bound. Give `at_most` or `at_least`")
        if self.metric and self.in_place():
            raise ValueError(f"'{min(self.in_place())}' belongs to the metric '{self.metric}', so set it there")
        if not self.metric and not (self.kind and self.signal):
            raise ValueError("a requirement names a `metric`, or has a `kind` and a `signal`")
        if not self.metric:
            try:
                MetricSpec(**self.in_place())
            except ValidationError as failure:
                raise ValueError(failure.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self


class FaultSpec(Section):
    at: str
    """A port, one of the scenario's inputs, or a tunable parameter."""
    kind: Literal["stuck", "offset", "gain", "drift", "noise", "lag", "delay", "dropout", "set"]
    """stuck, offset, gain, drift, noise, lag, delay, dropout or set."""
    value: Quantity = None
    """Its size. `stuck` may do without, and `dropout` has none."""
    start: Quantity = Field(0, alias="from")
    """When it begins, counted from the run's start."""
    lasts: Quantity = Field(None, alias="for")
    """How long it lasts. By default it lasts to the end."""

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.value is None and self.kind not in ("stuck", "dropout"):
            raise ValueError(f"a fault of the kind {self.kind} needs a `value`")
        if self.value is not None and self.kind == "dropout":
            raise ValueError("a dropout has no `value`. For a sensor that shows a fixed number, use `stuck`")
        return self


class VerifySpec(Section):
    variants: list[list[str]] | None = Field(default=None, min_length=1)
    """Lists of variants. Each run takes one from every list. A variant that no list names runs alone."""
    seeds: int | None = Field(default=None, ge=1)
    """Repeat each run with the seeds 1 to this."""
    draws: int = Field(default=20, ge=0)
    """How many draws are made, if the scenario has `draws`."""


class TuningSpec(Section):
    phase: str = "run"
    """The phase whose metrics count. A scenario without phases has one, which is called `run`."""
    minimise: Annotated[str | list[str], Field(min_length=1)] = "rmse"
    """A metric, or several whose geometric mean counts."""
    limits: dict[str, float] = {}
    """The most that other metrics may be."""
    budget: int = Field(600, ge=30)
    """Runs for each variant."""
    ranges: dict[str, dict[str, tuple[float, float]]]
    """For each variant, the scenario keys to tune and their ranges."""

    @property
    def aims(self) -> list[str]:
        return [self.minimise] if isinstance(self.minimise, str) else self.minimise


Range = tuple[Quantity, Quantity]


class FitSpec(Section):
    match: dict[str, str] = Field(min_length=1)
    """A simulated signal: the input that holds its measurement."""
    parameters: dict[str, Range] = {}
    """What all runs share, as slave.parameter or a constant input, each with its lowest and highest value."""
    each_run: dict[str, Range] = {}
    """As `parameters`, but found anew for each run, such as start values."""
    maps: list[str] = []
    """Slaves of the type rgpm_map, whose functions are fitted."""
    train: list[str] = []
    """The variants to fit to. By default it is the scenario itself."""
    test: list[str] = []
    """Variants that are only scored."""
    settle: Quantity = 0
    """A test run's `each_run` values come from this first stretch, which is not scored."""
    noise: dict[str, Quantity] = {}
    """The standard deviation of a matched signal's measurement. By default it is found from the residuals."""
    outliers: Literal["spikes", "all", "none"] = "spikes"
    """Which samples that lie far off the model are left out: short spikes, all, or none."""
    budget: int = Field(200, ge=1)
    """The most steps that the search may try."""


class Scenario(Section):
    """An experiment for cosim."""

    version: int = 1
    """The format's version."""
    description: Annotated[str, BeforeValidator(lambda text: text or "")] = ""
    """A line that `cosim list` shows."""
    step: Quantity
    """The cycle time."""
    start: Quantity = 0
    """The time of the first row."""
    seed: int = Field(1, ge=0)
    """The seed of noise and of `prbs`."""
    duration: Quantity = None
    """The length of the run. Beside phases, it cuts them short or stretches the last one."""
    slaves: dict[str, SlaveSpec] = Field(min_length=1)
    """Everything that is stepped, by name."""
    inputs: dict[str, Signal] = {}
    """The scenario's own signals. They apply wherever a phase is silent."""
    connect: dict[str, str] = {}
    """slave.input: its source."""
    phases: list[PhaseSpec] = []
    """Parts of the run, one after another."""
    record: RecordSpec = RecordSpec()
    """What goes into results.csv."""
    metrics: dict[str, MetricSpec] = {}
    """Figures that are computed for each phase."""
    faults: dict[str, FaultSpec] = {}
    """What breaks during the run, by name."""
    require: dict[str, RequirementSpec] = {}
    """What the run has to meet, by name."""
    draws: dict[str, Any] = {}
    """Dotted keys, each with the distribution from which a draw takes its value."""
    verify: VerifySpec = VerifySpec()
    """Which runs `cosim verify` makes."""
    plot: list[list[str]] = []
    """The panels of the time-series figure."""
    variants: dict[str, dict[str, Any] | None] = {}
    """Named changes to this scenario, for cosim compare and --variant."""
    tuning: TuningSpec | None = None
    """What `cosim tune` may change, and what it minimises."""
    fit: FitSpec | None = None
    """What `cosim fit` may change, and which measurements it matches."""

    def phase_names(self) -> list[str]:
        """Return the phases as the results name them. Without any, the whole run is one."""
        return [phase.name or f"phase_{i}" for i, phase in enumerate(self.phases, 1)] or ["run"]


def _sections(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for argument in get_args(annotation) for section in _sections(argument)]


def _keys_beside(section: type[Section], key: Key) -> list[str]:
    named = False
    for part in key[:-1]:
        if not named and isinstance(part, str) and part in section.model_fields:
            annotation = section.model_fields[part].annotation
            section, named = _sections(annotation)[0], getattr(annotation, "__origin__", None) is dict
        else:
            named = False
    return [info.alias or name for name, info in section.model_fields.items()] + (
        ["extends"] if section is Scenario else []
    )


def validate(document: Document) -> Scenario:
    if "datasheet" in document.data:
        raise document.error(("datasheet",), "this is a data sheet. Make a scenario of it with `cosim init --plant`.")
    return validated(Scenario, document)


def validated(root: type[AnySection], document: Document) -> AnySection:
    """Return a file's keys as a `root`, or raise InputError with the lines of the first that are wrong."""
    try:
        return root.model_validate(document.data)
    except ValidationError as failure:
        problems = sorted(failure.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    messages = []
    for problem in problems[:5]:
        key, text = problem["loc"], problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            text = f"unknown key. {suggest(str(key[-1]), _keys_beside(root, key))}"
        elif problem["type"] == "missing":
            text = "is missing. Add it."
        elif problem["type"] == "value_error":
            text += "."
        elif problem["type"] in ("model_type", "dict_type"):
            text = f"expected keys with values, got {problem['input']!r:.60}. Check indentation and colons."
        else:
            text = f"{text[0].lower()}{text[1:]}, got {problem['input']!r:.60}."
        messages.append(str(document.error(key, text)))
    raise InputError("\n".join(messages))


def schema() -> dict[str, Any]:
    """Return the JSON Schema of scenarios, with which an editor can check and complete them."""
    # A file may extend another, so nothing is required and null may remove a key.
    found = Scenario.model_json_schema()
    found["properties"]["extends"] = {
        "type": ["string", "array"],
        "description": "Scenarios beside this file, or shipped.",
    }
    for section in [found, *found["$defs"].values()]:
        section.pop("required", None)
        for entry in section["properties"].values():
            entry.pop("minProperties", None)
            if isinstance(entry.get("additionalProperties"), dict):
                entry["additionalProperties"] = {"anyOf": [entry["additionalProperties"], {"type": "null"}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **found}


def without_bench(document: Document) -> Document:
    """Return a copy of a scenario without its faults, requirements and draws."""
    return document.overridden(dict.fromkeys(BENCH))
