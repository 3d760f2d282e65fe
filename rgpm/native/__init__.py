"""The bridge to the kernels, which are written once, in C. `LIBRARY` holds those of `rgpm`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rgpm.native.library import Library
from rgpm.native.records import Block, Record

__all__ = ["HEADERS", "LIBRARY", "Block", "Floats", "Record"]

Floats = NDArray[np.float64]

_PACKAGE = Path(__file__).resolve().parent.parent
HEADERS = [path for folder in ("native", "core", "extensions") for path in sorted((_PACKAGE / folder).glob("*.h"))]
LIBRARY = Library("rgpm", HEADERS, _PACKAGE / "native" / "built")
