"""Why the built-in exporter turns a model down."""

from cosim.errors import InputError

GET_OPENMODELICA = (
    "Get it from https://openmodelica.org/download, or with `conda install -c conda-forge openmodelica`, and put its "
    "`omc` on the PATH or set OPENMODELICAHOME."
)


class Unsupported(InputError):
    """Modelica that may well be legal. Whoever knows the `place` adds it."""

    _SENTENCE = "the built-in exporter does not support {}."

    def __init__(self, construct: str, place: str = "") -> None:
        super().__init__(construct)
        self.construct, self.place = construct, place

    def __str__(self) -> str:
        sentence = self._SENTENCE.format(self.construct)
        return f"{self.place}: {sentence}" if self.place else sentence


class Wrong(Unsupported):
    """Modelica that does not seem to be legal. Only a full compiler can be sure of that."""

    _SENTENCE = "{}."


class NoValue(Wrong):
    """OpenModelica is not asked to build this, since it would take zero."""
