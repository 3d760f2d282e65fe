"""Why the built-in exporter turns a model down."""

from cosim.errors import InputError

GET_OPENMODELICA = (
    "Get it from https://openmodelica.org/download, or with `conda install -c conda-forge openmodelica`, and put its "
    "`omc` on the PATH or set OPENMODELICAHOME."
)


class Unsupported(InputError):
    """Modelica that may well be legal. Whoever knows the `place` adds it."""

    def __init__(self, construct: str, place: str = "") -> None:
        super().__init__(construct)
        self.construct, self.place = construct, place

    def __str__(self) -> str:
        return f"{self.place}{': ' * bool(self.place)}the built-in exporter does not support {self.construct}."


class Wrong(Unsupported):
    """Modelica that does not seem to be legal. Only a full compiler can be sure of that."""

    def __str__(self) -> str:
        return f"{self.place}{': ' * bool(self.place)}{self.construct}."


class NoValue(Wrong):
    """OpenModelica is not asked to build this, since it would take zero."""
