"""Commands on the way to a real rig."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli import arguments as a
from cosim.cli.models import Platforms
from cosim.cli.terminal import progress_bar, show_files, show_table
from cosim.devices.servers import SERVERS
from rgpm.files import write_text

if TYPE_CHECKING:
    Protocol = StrEnum
else:
    Protocol = StrEnum("Protocol", list(SERVERS))
_MODBUS = Protocol("modbus")


def deploy(
    scenario: a.Scenario,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="[default: deployed/NAME]")] = None,
    slaves: Annotated[
        list[str] | None, typer.Option("--slave", metavar="NAME", help="Deploy these.  [default: the control slaves]")
    ] = None,
    saved: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="Let the learner start from this.")
    ] = None,
    plant: a.Plant = None,
    settings: a.Settings = None,
    variant: a.Variant = None,
    platforms: Annotated[Platforms, typer.Option(help="The first build for all takes two minutes.")] = Platforms.all,
    overwrite: a.Overwrite = False,
) -> None:
    """Write the controller and its learner as C and as an FMU, and prove them against the simulation."""
    from cosim.deploy.deployment import deploy as write
    from cosim.scenario.loading import load

    changes = a.overrides(settings, plant) | ({"slaves.learner.parameters.map": str(saved)} if saved else {})
    document = load(scenario, changes, variant)
    out = out or Path("deployed", document.name)
    with progress_bar("deploying"):
        told = write(document, out, slaves or (), platforms == Platforms.all, overwrite)
    print(*told, sep="\n")
    show_files(out)


def serve(
    scenario: a.Scenario,
    protocol: Protocol = _MODBUS,
    host: Annotated[str, typer.Option(help="Anyone who can reach this address can move the plant.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 5020, or 4840 for opcua]")] = None,
    slave: Annotated[str | None, typer.Option(metavar="NAME", help="The FMU to serve.  [default: plant]")] = None,
    speed: Annotated[float, typer.Option(min=0.01, max=1e4, help="Simulated seconds in one second.")] = 1.0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a scenario that runs against it.")] = None,
    plant: a.Plant = None,
    settings: a.Settings = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Put the scenario's plant behind Modbus TCP or OPC UA, until Ctrl-C."""
    from cosim.scenario.derived import derived_scenario
    from cosim.scenario.loading import load
    from cosim.scenario.writer import dump
    from cosim.workflows import serve as job

    extends = derived_scenario(scenario, "client", out, overwrite)[1] if out else None
    served = job.ServedPlant(load(scenario, a.overrides(settings, plant)), slave)

    def ready(slaves: dict[str, Any]) -> None:
        parameters = slaves[served.name]["parameters"]
        show_table(
            [
                {"client": side, "port": name, **point}
                for side in ("read", "write")
                for name, point in parameters[side].items()
            ]
        )
        if out:
            write_text(out, dump({"version": 1, "extends": extends, "slaves": slaves}))
        address = parameters.get("url") or f"{parameters['host']}:{parameters['port']}"
        print(f"\nServing '{served.name}' on {address}.{f' Next: cosim run {out}' * bool(out)}", flush=True)

    job.serve(served, protocol.value, host, port, speed, ready)
