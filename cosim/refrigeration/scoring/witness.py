"""The superheat that the sensors would read without a fault."""

from cosim.refrigeration.control.superheat import Superheat
from cosim.slaves.base import Signalled


class Witness(Superheat):
    """Gives the superheat as `superheat` does, but only for metrics and requirements.

    No fault on a sensor reaches it. It raises no alarm, and is not deployed.
    """

    role = "simulation"
    sees_truth = True

    def recorded(self) -> list[str]:
        return []

    def signals_of_events(self) -> list[Signalled]:
        return []
