"""The two ends of a connection."""

from dataclasses import dataclass

from cosim.slaves.base import Port

PREFIX = "faults."
"""Before a fault's name, it names the slave that falsifies the signal, and the false value."""


@dataclass(frozen=True)
class End:
    """A port of the slave `owner`, or one of the scenario's inputs if that is None."""

    name: str
    owner: str | None
    port: Port


@dataclass(frozen=True)
class Connection:
    source: End
    target: End
    gain: float
    offset: float

    def __str__(self) -> str:
        return f"{self.target.name} <- {self.source.name}"
