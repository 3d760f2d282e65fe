"""The kernels of the slaves and the compiled engine, as one library."""

from pathlib import Path

from rgpm.support import native
from rgpm.support.native.library import Library

_PACKAGE = Path(__file__).resolve().parent.parent
_HEADERS = [path for folder in ("fmi", "slaves", "master") for path in (_PACKAGE / folder).rglob("*.h")]
LIBRARY = Library("cosim", _HEADERS, _PACKAGE / "native" / "built", native.LIBRARY)
