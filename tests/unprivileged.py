"""Runs Python and OpenModelica as a user who is not root, since `omc` serves only such a one."""

import os
import shutil
import stat
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from tests.commands import ROOT

NOBODY = 65534


def _link(file, link):
    try:
        os.link(file, link)
    except OSError:  # on another file system
        shutil.copy2(file, link)


class User:
    """Ourselves, or `nobody` if we are root. What that user cannot reach is linked or copied into `shared`."""

    def __init__(self, shared: Path, omc: Path):
        self._shared, self.python, self._identity = shared, sys.executable, {}
        self._environment = {"OPENMODELICAHOME": str(omc.parents[1]), "PATH": os.defpath, "CFLAGS": "-O0"}
        if os.geteuid() != 0:
            self._environment = os.environ | self._environment
            return
        shared.chmod(0o755)
        self._identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        base = Path(sys.base_prefix).resolve()
        python, home = self._reachable(base, "python"), self._reachable(omc.parents[1], "openmodelica")
        self.python = str(python / Path(sys.executable).resolve().relative_to(base))
        for name in ("cosim", "rgpm", "modelica", "fmus", "scenarios"):
            checkout = self._reachable(ROOT / name, f"checkout/{name}").parent
        packages = self._reachable(Path(sysconfig.get_path("purelib")).resolve(), "packages")
        self._environment |= {"OPENMODELICAHOME": str(home), "PYTHONPATH": f"{checkout}:{packages}"}
        self._environment |= {"LD_LIBRARY_PATH": str(python / "lib"), "LD_RUN_PATH": str(home / "lib")}

    def _reachable(self, folder: Path, name: str) -> Path:
        if all(place.stat().st_mode & stat.S_IXOTH for place in (folder, *folder.parents)):
            return folder
        unneeded = shutil.ignore_patterns("site-packages", "test", "tests", "doc", "qml", "translations", "*Qt*")
        shutil.copytree(folder, copy := self._shared / name, symlinks=True, ignore=unneeded, copy_function=_link)
        return copy

    def folder(self) -> Path:
        """Return a new folder that the user owns."""
        folder = Path(tempfile.mkdtemp(dir=self._shared)).resolve()
        (folder / "scratch").mkdir()
        for own in (folder, folder / "scratch") if self._identity else ():
            os.chown(own, NOBODY, NOBODY)
        return folder

    def start(self, folder: Path, *arguments, **options) -> subprocess.Popen:
        """Start Python in such a folder. Its temporary files go into `scratch` there."""
        environment = self._environment | {"HOME": str(folder), "TMPDIR": str(folder / "scratch")}
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([self.python, *arguments], cwd=folder, env=environment, **self._identity, **options)
