import inspect

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app


class Called(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "init --plant a.fmu --map u=v",
        "calibrate quickstart --plant a.fmu",
        "deploy quickstart --platforms native",
        "export Tank.mo --model Tank --platforms native",
        "learned quickstart block.bin",
        "serve quickstart",
        "replay log.csv",
        "compare quickstart",
        "tune quickstart",
        "fit quickstart",
        "sweep quickstart",
        "verify quickstart",
        "response quickstart --input u",
        "linearize quickstart --input u --output y --hold y=1",
    ],
)
def test_each_flag_is_an_argument_of_the_commands_function(line, monkeypatch):
    name = {"deploy": "deploy_controller", "export": "export_fmu"}.get(command := line.split()[0], command)
    signature = inspect.signature(getattr(cosim, name))
    (callback,) = (entry.callback for entry in app.registered_commands if entry.callback.__name__ == command)
    flags = inspect.signature(callback).parameters.keys() - {"context", "platforms"}
    assert flags - ({"settings", "plant"} if "settings" in flags else set()) <= signature.parameters.keys()

    def function(**given):
        signature.bind(**given)
        raise Called(given)

    monkeypatch.setattr(cosim, name, function)
    with pytest.raises(Called) as called:
        CliRunner().invoke(app, line + (" --set seed=2" if "settings" in flags else ""), catch_exceptions=False)
    assert called.value.args[0].get("overrides") == ({"seed": 2} if "settings" in flags else None)
