"""Compiles the kernels while the package is built, with Zig from pip, so that a user needs no compiler."""

import sys
import sysconfig
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sys.path.insert(0, self.root)
        import cosim.native
        import rgpm.native

        rgpm.native.LIBRARY.rebuild()
        cosim.native.LIBRARY.rebuild()
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}
        build_data["artifacts"] += ["rgpm/native/built/*", "cosim/native/built/*"]
