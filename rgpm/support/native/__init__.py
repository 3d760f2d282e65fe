"""The bridge to the kernels, which are written once, in C. `LIBRARY` holds those of `rgpm`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rgpm.support.native.library import Library
from rgpm.support.native.records import Block, Record

__all__ = ["LIBRARY", "Block", "Floats", "Record"]

Floats = NDArray[np.float64]

_HERE = Path(__file__).resolve().parent
LIBRARY = Library("rgpm", _HERE.parents[1].rglob("*.h"), _HERE / "built")
