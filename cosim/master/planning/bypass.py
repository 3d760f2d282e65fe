"""Finds the controllers that have no path to the plant, and the learners that therefore learn nothing of it."""

from collections.abc import Iterable, Mapping, Sequence

from cosim.master.planning.ends import Connection
from cosim.master.planning.graph import Graph
from cosim.slaves.base import Slave


class Paths:
    """Who feeds whom, and whose command arrives at a plant."""

    def __init__(self, slaves: Mapping[str, Slave], connections: Sequence[Connection]) -> None:
        self._slaves = slaves
        between = [c for c in connections if c.source.owner]
        self.edges = [(str(c.source.owner), str(c.target.owner)) for c in between]
        self.graph = Graph(self.edges)
        self.commands = [
            edge for edge, c in zip(self.edges, between, strict=True) if self._is_command(c) and self._is_obeyed(c)
        ]
        foreign = {name for name, slave in slaves.items() if slave.is_plant}
        # One that feeds nothing is a mere onlooker, unless it is all that the controllers drive.
        self.plants = {name for name in foreign if slaves[name].paced or self.graph.targets[name]}
        if not any(slaves[name].is_controller for name in self._acting()):
            self.plants = foreign
        self.acting = self._acting()
        idle = {name for name, slave in slaves.items() if slave.is_controller and name not in self.acting}
        idle = idle if foreign else set()  # the replay of a log has no plant
        taught = {target for source, target in self.edges if source in idle}
        serving = {source for source, target in self.commands if target in idle} - self.acting
        misled = {name for name in taught | serving if slaves[name].learns}
        self.bypassed = [name for name in slaves if name in idle or name in misled]
        """Those controllers, and each learner that one of them teaches or that serves only them."""

    def upstream(self, owners: Iterable[str | None]) -> set[str]:
        """Return these slaves, and all whose outputs reach them."""
        return self.graph.upstream(filter(None, owners))

    def _acting(self) -> set[str]:
        return Graph(self.commands).upstream(self.plants) - self.plants

    def _is_command(self, c: Connection) -> bool:
        slave = self._slaves[str(c.source.owner)]
        ports = (slave.command, *slave.other_commands) if slave.command else ()
        return any(slave.outputs[port].slot == c.source.port.slot for port in ports)

    def _is_obeyed(self, c: Connection) -> bool:
        reader = self._slaves[str(c.target.owner)]
        return reader.obeys is None or reader.inputs[reader.obeys].slot == c.target.port.slot
