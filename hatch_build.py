"""Compiles the kernels while the package is built, with Zig from pip, so that a user needs no compiler.

With RGPM_PLATFORM=x86_64-windows, or another of TAGS, it builds the wheel for that platform.
"""

import os
import sys
import sysconfig
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TAGS = {
    "x86_64-windows": "win_amd64",
    "x86_64-linux": "manylinux2014_x86_64",
    "aarch64-linux": "manylinux2014_aarch64",
}


class KernelsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, self.root)
        import cosim.native
        import cosim.refrigeration.native
        import rgpm.support.native
        from rgpm.support.native.library import this_platform

        other = os.environ.get("RGPM_PLATFORM")
        if other and other not in TAGS:
            raise SystemExit(f"RGPM_PLATFORM is {other}. Choose from: {', '.join(TAGS)}.")
        tag = TAGS[other] if other else sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data |= {"pure_python": False, "tag": f"py3-none-{tag}"}
        for library in (rgpm.support.native.LIBRARY, cosim.native.LIBRARY, cosim.refrigeration.native.LIBRARY):
            files = library.rebuild(other or this_platform())
            build_data["artifacts"] += [file.relative_to(os.path.realpath(self.root)).as_posix() for file in files]
