"""Asks in one message for all that only the user can say about a log, and offers a command with the answers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from cosim.errors import InputError
from cosim.shell import command_line
from rgpm.support.tables import Table


class Question(InputError):
    """Gathers what is open, and the likeliest answers. `asking` turns it into the message.

    Attributes:
        taken: The column that each role is read from, as far as that is known.
        columns: The roles to name, with their likeliest columns.
        units: The units to state.
        pressures: The units that the suction pressure may have, each with its meaning. They get a command each.
    """

    def __init__(self, log: Table) -> None:
        self.log, self.findings, self.is_answerable = log, list[str](), True
        self.taken: dict[str, str] = {}
        self.columns: dict[str, str] = {}
        self.units: dict[str, str] = {}
        self.pressures: dict[str, str] = {}

    def refuse(self, finding: str) -> "Question":
        """Add a finding to which no answer can be offered."""
        self.findings.append(finding)
        self.is_answerable = False
        return self

    def __str__(self) -> str:
        taken = ", ".join(f"{ours} is '{name}'" for ours, name in self.taken.items() if ours not in self.columns)
        lines = [f"{self.log.path}: cannot be read without your help.", *(f"- {text}" for text in self.findings)]
        if self.pressures:
            choices = " or ".join(self.pressures.values())
            lines.append(
                f"- Is '{self.taken['p_evap']}' {choices}? The log cannot tell, and the dew point rests on it."
            )
        return "\n".join([*lines, f"As far as it is clear, {taken}."] if taken else lines)

    def options(self, command: str, columns: Mapping[str, str], units: Mapping[str, str]) -> list[str]:
        """`init` has an option for units, whereas `calibrate` takes them in brackets behind the column."""
        named = {**columns, **self.columns}
        if command == "init":
            pairs = {"--map": named, "--unit": units}
        else:
            stated = {ours: f"{self.log.column(self.taken[ours]).header} [{unit}]" for ours, unit in units.items()}
            pairs = {"--column": named | stated}
        return [word for flag, given in pairs.items() for pair in given.items() for word in (flag, "=".join(pair))]


@contextmanager
def asking(
    command: Sequence[str], columns: Mapping[str, str] | None, units: Mapping[str, str] | None, **flags: Any
) -> Iterator[None]:
    """Give a question that is raised inside the block its commands. The arguments are what the user gave."""
    try:
        yield
    except Question as question:
        lines, words = [str(question)], ["cosim", *command]
        for flag, value in (entry for entry in flags.items() if entry[1]):
            words += [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
        for unit, meaning in (question.pressures or {"": ""}).items() if question.is_answerable else ():
            stated = {**(units or {}), **question.units, **({"p_evap": unit} if unit else {})}
            lines.append(f"If the pressure is {meaning}:" if unit else "If the likeliest is right:")
            lines.append(f"  {command_line([*words, *question.options(command[0], columns or {}, stated)])}")
        if command[0] == "init":
            lines.append("--map ROLE=NAME names a column, and --unit ROLE=UNIT its unit. In Python: `map` and `units`.")
        else:
            lines.append('--column "ROLE=NAME [UNIT]" names a column, and its unit if need be. In Python: `columns`.')
        raise InputError("\n".join(lines)) from None
