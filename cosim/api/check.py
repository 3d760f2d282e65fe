"""Checks a scenario without running it."""

from dataclasses import dataclass, field
from time import perf_counter
from typing import TYPE_CHECKING, Any

from cosim.api.arguments import Overrides
from cosim.errors import RunError, SlaveError
from cosim.master.planning.plan import Plan
from cosim.results.tables import as_text
from cosim.results.written import Rows
from cosim.scenario.loading import ScenarioLike, load

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Checked:
    """What `check` has found. Printing it shows what the command shows.

    Attributes:
        facts: Sentences on the length, the order of the slaves and the phases.
        links: A row for each connection.
        notes: Delays, and anything else that deserves a look.
        values: With `connect`, a row for each value that was read from a device.
    """

    facts: list[str]
    links: Rows
    notes: list[str]
    values: list[dict[str, Any]] = field(default_factory=list)

    @property
    def connections(self) -> "pd.DataFrame":
        """Each input, its source, and the conversion between them."""
        import pandas as pd

        return pd.DataFrame(self.links)

    @property
    def readings(self) -> "pd.DataFrame":
        """Each device's port, with its value and its unit."""
        import pandas as pd

        return pd.DataFrame(self.values)

    def __repr__(self) -> str:
        tables = [as_text(rows) for rows in (self.links, self.values) if rows]
        return "\n\n".join(["\n".join(self.facts), *tables, *(f"Note: {note}" for note in self.notes)])


def check(
    scenario: ScenarioLike, overrides: Overrides = None, *, variant: str | None = None, connect: bool = False
) -> Checked:
    """Check a scenario without running it.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values, as for `run`.
        variant: One of the scenario's variants.
        connect: Also read each device once. Nothing is ever written.

    Returns:
        The order of the slaves, their connections and conversions, and the values that were read.
    """
    plan = Plan(load(scenario, overrides, variant))
    phases = [f"{phase.name} ({plan.clock.time(phase.stop - phase.first):g} s)" for phase in plan.phases]
    facts = [f"The scenario is valid: {plan.steps:,} steps of {plan.clock.step:g} s, on the compiled engine."]
    facts += [f"Order: {', '.join(plan.wiring.order)}", f"Phases: {', '.join(phases)}"]
    tested = {"Faults": [*plan.faults], "Requirements": [*plan.scenario.require]}
    facts += [f"{what}: {', '.join(names)}" for what, names in tested.items() if names]
    links = [
        {"input": c.target.name, "source": c.source.name}
        | {"conversion": f"{c.source.port.unit} to {c.target.port.unit}" if (c.gain, c.offset) != (1, 0) else ""}
        for c in plan.wiring.connections
    ]
    found = Checked(facts, links, list(plan.notes))
    devices: list[Any] = [slave for slave in plan.wiring.slaves.values() if slave.paced and connect]
    for device in devices:
        started = perf_counter()
        try:
            device.open()
            took = perf_counter() - started
        except SlaveError as error:
            raise RunError(f"'{device.name}': {error}.") from None
        finally:
            device.close()
        found.values += device.readings()
        found.notes.append(
            f"Connecting to '{device.name}' and reading it took {1000 * took:.0f} ms. Nothing was written."
        )
    if connect and not devices:
        found.notes.append("The scenario has no device, so there was nothing to read.")
    return found
