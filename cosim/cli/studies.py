"""Commands that make many runs."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from cosim.cli import arguments as a
from cosim.cli.terminal import progress_bar, show_files, show_table
from cosim.errors import InputError, RunError
from cosim.master.options import Options
from rgpm.files import write_text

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
    from cosim.workflows import compare as job

    documents = [load(scenario) for scenario in scenarios]
    contestants = job.contestants(documents, variants or [], a.overrides(settings, plant))
    with (
        OutputFolder(out or a.RESULTS / f"{documents[0].name}-compare", numbered=out is None) as folder,
        progress_bar("comparing"),
    ):
        means = job.compare(
            contestants, range(1, (seeds or 0) + 1), folder, phases=phases or (), workers=workers, plots=plots
        )
    show_table([row for row in means if "failure" not in row])
    show_files(folder.path)
    if failures := [f"{row['variant']}: {row['failure']}" for row in means if "failure" in row]:
        raise RunError("\n".join(failures))


def tune(
    scenario: a.Scenario,
    variants: Variants = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_tuned.yaml]")] = None,
    workers: a.Workers = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Tune each variant by the same optimiser and budget, and write the result as a scenario."""
    from cosim.scenario.derived import derived_scenario
    from cosim.scenario.document import Document
    from cosim.scenario.loading import load
    from cosim.scenario.writer import dump
    from cosim.workflows import tune as job

    document = load(scenario)
    path, extends = derived_scenario(scenario, "tuned", out, overwrite)
    written: dict[str, dict[str, object]] = {}

    def keep(name: str, tuned: job.Tuned) -> None:
        print(f"{name}: {', '.join(f'{metric} {value:.4g}' for metric, value in tuned.metrics.items())}", flush=True)
        written[name] = Document(name, origins=document.origins).overridden(tuned.values).data
        write_text(path, dump({"extends": extends, "variants": written}))

    with progress_bar("tuning"):
        job.tune(document, variants or [], workers, keep)
    print(f"Wrote {path}. Next: cosim compare {path}")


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
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    timeout: a.Timeout = Options.timeout,
    plots: a.Plots = True,
) -> None:
    """Run a grid or a random sample of scenario keys. Repeat the command to resume a stopped sweep."""
    from cosim.scenario.loading import load
    from cosim.workflows.sweep import Sweep, design

    if not (grid or ranges or seeds):
        raise InputError("there is nothing to sweep. Give --grid, --random or --seeds.")
    values = {key: a.value_of(f"[{text}]", f"--grid {key}") for key, text in a.pairs("--grid", grid).items()}
    ends = {}
    for key, text in a.pairs("--random", ranges).items():
        if text.count(":") != 1:
            raise InputError(f"--random {key}={text}: expected LOW:HIGH.")
        ends[key] = (text.split(":")[0], text.split(":")[1])
    document = load(scenario, a.overrides(settings, plant), variant)
    job = Sweep(document, design(values, ends, samples, range(1, (seeds or 0) + 1), seed))
    folder = out or a.RESULTS / f"{document.name}-sweep-{job.fingerprint[:8]}"
    with progress_bar("sweeping") as progress:
        rows = job.run(folder, workers=workers, scheduler=scheduler, timeout=timeout, plots=plots, progress=progress)
    counts = Counter(row["status"] for row in rows)
    print(f"{len(rows)} runs: {', '.join(f'{count} {status}' for status, count in counts.items())}.")
    show_files(folder)
