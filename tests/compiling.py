"""OpenModelica compiles its whole runtime into each FMU, which is most of the time that a small export takes."""

import os
import shutil
import tempfile

from cosim.export.openmodelica.session import executable


def use_ccache():
    """Have it compile through ccache, if that is on the PATH or beside `omc`."""
    omc = executable()
    if ccache := shutil.which("ccache") or (omc and shutil.which("ccache", path=omc.parent)):
        os.environ["CMAKE_C_COMPILER_LAUNCHER"] = ccache
        os.environ |= {"CCACHE_BASEDIR": tempfile.gettempdir(), "CCACHE_NOHASHDIR": "1"}
