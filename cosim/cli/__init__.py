"""The `cosim` command. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc

from cosim.cli import commissioning, hardware, models, running, studies
from cosim.cli.terminal import show_log
from cosim.errors import RunError
from rgpm.cli.commands import application, launch

app = application("Co-simulate an FMU with a controller and a monotone learner, from a scenario file.")
app.command()(running.run)
app.command("list")(running.list_scenarios)
app.command()(running.check)
app.command()(studies.verify)
app.command()(studies.fit)
app.command()(studies.response)
app.command()(studies.linearize)
app.command()(models.inspect)
app.command()(commissioning.init)
app.command()(commissioning.calibrate)
app.command()(models.export)
app.command()(models.convert)
app.command()(hardware.deploy)
app.command()(hardware.learned)
app.command()(hardware.serve)
app.command()(studies.compare)
app.command()(studies.tune)
app.command()(studies.sweep)
app.command()(running.replay)
app.command()(running.schema)


def main() -> None:
    gc.set_threshold(100_000)  # by default, collecting takes a fifth of the time that the imports do
    atexit.register(gc.freeze)
    show_log()
    launch(app, (RunError,))
