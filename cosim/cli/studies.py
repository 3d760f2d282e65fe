"""Commands that make many runs."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_files, show_frame
from cosim.errors import InputError, RunError
from cosim.master.options import Options

Variants = Annotated[
    list[str] | None, typer.Option("--variant", metavar="NAME", help="Only this variant; repeat for more.")
]


def compare(
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help="One with variants, or several.")],
    variants: Variants = None,
    phases: Annotated[
        list[str] | None, typer.Option("--phase", metavar="NAME", help="Tabulate only this phase.")
    ] = None,
    seeds: a.Seeds = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    out: a.Out = None,
    workers: a.Workers = None,
    plots: a.Plots = True,
) -> None:
    """Run the variants of a scenario, and tabulate their metrics."""
    from cosim.results.folder import OutputFolder
    from cosim.scenario.loading import load

    documents = [load(scenario) for scenario in scenarios]
    folder = OutputFolder(out or a.RESULTS / f"{documents[0].name}-compare", numbered=out is None)
    with folder, progress_bar("comparing") as progress:
        means = cosim.compare(
            documents,
            a.overrides(settings, plant),
            variants=variants or (),
            phases=phases or (),
            seeds=seeds,
            out=folder,
            workers=workers,
            plots=plots,
            progress=progress,
        )
    failed = means.pop("failure").dropna() if "failure" in means else {}
    show_frame(means.drop(index=list(failed.keys())))
    show_files(folder.path)
    if len(failed):
        raise RunError("\n".join(f"{means['variant'][row]}: {message}" for row, message in failed.items()))


def tune(
    scenario: a.Scenario,
    variants: Variants = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_tuned.yaml]")] = None,
    workers: a.Workers = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Tune each variant by the same optimiser and budget, and write the result as a scenario."""
    with progress_bar("tuning") as progress:
        print(
            cosim.tune(scenario, out, variants=variants or (), workers=workers, overwrite=overwrite, progress=progress)
        )


def sweep(
    scenario: a.Scenario,
    grid: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,...", help="Try each of these values.")] = None,
    ranges: Annotated[
        list[str] | None, typer.Option("--random", metavar="KEY=LOW:HIGH", help="Draw uniformly.")
    ] = None,
    samples: Annotated[int, typer.Option(min=1, help="How many draws --random makes.")] = 20,
    seeds: a.Seeds = None,
    seed: Annotated[int, typer.Option(help="The seed of the draws.")] = 1,
    settings: a.Settings = None,
    plant: a.Plant = None,
    variant: a.Variant = None,
    out: a.Out = None,
    workers: a.Workers = None,
    scheduler: a.Scheduler = None,
    timeout: a.Timeout = Options.timeout,
    plots: a.Plots = True,
) -> None:
    """Run a grid or a random sample of scenario keys. Repeat the command to resume a stopped sweep."""
    values = {key: a.value_of(f"[{text}]", f"--grid {key}") for key, text in a.pairs("--grid", grid).items()}
    ends = {}
    for key, text in a.pairs("--random", ranges).items():
        if text.count(":") != 1:
            raise InputError(f"--random {key}={text}: expected LOW:HIGH.")
        ends[key] = (text.split(":")[0], text.split(":")[1])
    with progress_bar("sweeping") as progress:
        runs = cosim.sweep(
            scenario,
            a.overrides(settings, plant),
            grid=values,
            random=ends,
            samples=samples,
            seeds=seeds,
            seed=seed,
            variant=variant,
            out=out,
            workers=workers,
            scheduler=scheduler,
            timeout=timeout,
            plots=plots,
            progress=progress,
        )
    print(f"{len(runs)} runs: {', '.join(f'{count} {status}' for status, count in runs.attrs['statuses'].items())}.")
    show_files(runs.attrs["folder"])
