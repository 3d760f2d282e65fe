import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from cosim.export.openmodelica.session import executable
from tests.commands import for_all_workers
from tests.compiling import use_ccache

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("CFLAGS", "-O0")  # the tests compile many small FMUs
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


OMC = executable()
use_ccache()


@pytest.fixture(autouse=True)
def with_pip_alone(monkeypatch):
    """Only the tests that ask for OpenModelica find it."""
    monkeypatch.delenv("OPENMODELICAHOME", raising=False)
    folders = [folder for folder in os.environ["PATH"].split(os.pathsep) if not shutil.which("omc", path=folder)]
    monkeypatch.setenv("PATH", os.pathsep.join(folders))


@pytest.fixture
def openmodelica(with_pip_alone, monkeypatch):
    if OMC is None:
        pytest.fail("CI has to install OpenModelica") if os.environ.get("CI") else pytest.skip("needs OpenModelica")
    monkeypatch.setenv("OPENMODELICAHOME", str(OMC.parent.parent))
    return OMC


@pytest.fixture
def unproven(monkeypatch):
    """`deploy` only writes its sources, as with no compiler. For tests that build them themselves."""
    monkeypatch.setattr("cosim.deploy.deployment.can_compile", lambda: False)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["COSIM_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["CCACHE_DIR"] = str(for_all_workers(tmp_path_factory) / "ccache")
