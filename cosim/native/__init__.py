"""The kernels of the slaves and the compiled engine, as one library."""

from pathlib import Path

from rgpm import native
from rgpm.native.library import Library

_PACKAGE = Path(__file__).resolve().parent.parent
_FOLDERS = ("fluids", "fmi", "slaves", "control", "commissioning", "master/stepping")
_HEADERS = [path for folder in _FOLDERS for path in sorted((_PACKAGE / folder).rglob("*.h"))]
LIBRARY = Library("cosim", [*native.HEADERS, *_HEADERS], _PACKAGE / "native" / "built")
