"""`python -m cosim.native` rebuilds the shipped kernels for every platform, after a header was edited."""

import cosim.native
import rgpm.native

rgpm.native.LIBRARY.rebuild()
cosim.native.LIBRARY.rebuild()
