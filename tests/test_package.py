import subprocess
import sys

import pytest

from tests.commands import cosim


def test_help_loads_nothing_heavy():
    code = "import sys, cosim.cli, rgpm.cli; print([*{'numpy', 'pint', 'pydantic'} & sys.modules.keys()])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.slow
def test_a_run_of_a_shipped_plant_does_without_pint():
    code = "import sys, cosim; cosim.run('working_day', {'duration': 1}); print('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"


@pytest.mark.slow
def test_bad_input_is_status_2_with_a_suggestion():
    assert "Did you mean 'quickstart'?" in cosim("run", "quikstart", expect=2).stderr
    assert "NAME=VALUE" in cosim("check", "quickstart", "--set", "seed", expect=2).stderr


@pytest.mark.slow
def test_check_names_the_path_that_takes_a_step():
    assert "plant.u_C acts directly on alpha, Q_evap" in cosim("check", "quickstart").stdout
