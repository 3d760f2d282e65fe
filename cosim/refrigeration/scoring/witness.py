"""The superheat that the sensors would read without a fault."""

from cosim.refrigeration.control.superheat import Superheat
from cosim.slaves.base import Signalled


class Witness(Superheat):
    """Gives the superheat as `superheat` does, but only for metrics and requirements.

    A fault on the inputs of the controller's `superheat` does not reach it. It raises no alarm, and is not deployed.
    """

    role = "simulation"

    def recorded(self) -> list[str]:
        return []

    def signals_of_events(self) -> list[Signalled]:
        return []
