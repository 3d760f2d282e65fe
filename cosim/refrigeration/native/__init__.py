"""The kernels of refrigeration, as a library of their own."""

from pathlib import Path

from cosim import native
from rgpm.support.native.library import Library

_HERE = Path(__file__).resolve().parent
LIBRARY = Library("refrigeration", _HERE.parent.rglob("*.h"), _HERE / "built", native.LIBRARY)
