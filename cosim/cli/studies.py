"""Commands that make many runs."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import arguments as a
from cosim.cli.terminal import UNMET, progress_bar, show_files, show_frame, show_table, status_line
from cosim.errors import InputError, RunError
from cosim.master.options import Engine, Options

_SHOWN_FAILURES = 10
Variants = Annotated[
    list[str] | None, typer.Option("--variant", metavar="NAME", help="Only this variant; repeat for more.")
]


def compare(
    context: typer.Context,
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help="One with variants, or several.")],
    variants: Variants = None,
    phases: Annotated[
        list[str] | None, typer.Option("--phase", metavar="NAME", help="Tabulate only this phase.")
    ] = None,
    seeds: a.Seeds = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="Also tune the variants that the scenario gives ranges.")
    ] = False,
    settings: a.Settings = None,
    plant: a.Plant = None,
    out: a.Out = None,
    workers: a.Workers = None,
    plots: a.Plots = True,
) -> None:
    """Run the variants of a scenario, and tabulate their metrics."""
    from cosim.scenario.loading import load

    documents = [load(scenario) for scenario in scenarios]
    given = a.flags(context, scenarios=documents, **a.folder(out, f"{documents[0].name}-compare"))
    with progress_bar("comparing") as progress:
        means = cosim.compare(**given, progress=progress)
    failed = means.pop("failure").dropna() if "failure" in means else {}
    show_frame(means.drop(index=list(failed.keys())))
    if means.attrs["split"]:
        print("\nBy kind of event: the RMS error, and the share of the squared error")
        show_table(means.attrs["split"])
    for note in means.attrs["notes"]:
        print(f"\n{note}")
    show_files(Path(means.attrs["folder"]))
    if len(failed):
        raise RunError("\n".join(f"{means['variant'][row]}: {message}" for row, message in failed.items()))


def tune(
    context: typer.Context,
    scenario: a.Scenario,
    variants: Variants = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_tuned.yaml]")] = None,
    workers: a.Workers = None,
    overwrite: a.Overwrite = False,
) -> None:
    """Tune each variant by the same optimiser and budget, and write the result as a scenario."""
    with progress_bar("tuning") as progress:
        print(cosim.tune(**a.flags(context), progress=progress))


def fit(
    context: typer.Context,
    scenario: a.Scenario,
    settings: a.Settings = None,
    plant: a.Plant = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: SCENARIO_fitted.yaml]")] = None,
    overwrite: a.Overwrite = False,
    workers: a.Workers = None,
    scheduler: a.Scheduler = None,
    timeout: a.Timeout = Options.timeout,
    plots: a.Plots = True,
) -> None:
    """Fit parameters and maps to measurements, and say how far to trust them.

    The exit status is 1 if the fit has not converged. The best values so far are written all the same.
    """
    try:
        with status_line() as progress:
            fitted = cosim.fit(**a.flags(context), progress=progress)
    except RunError as error:
        if error.result:
            print(error.result)
        raise
    print(fitted)


def sweep(
    context: typer.Context,
    scenario: a.Scenario,
    grid: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B,...", help="Try each of these values.")] = None,
    random: Annotated[list[str] | None, typer.Option(metavar="KEY=LOW:HIGH", help="Draw uniformly.")] = None,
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
    for key, text in a.pairs("--random", random).items():
        if text.count(":") != 1:
            raise InputError(f"--random {key}={text}: expected LOW:HIGH.")
        ends[key] = (text.split(":")[0], text.split(":")[1])
    with progress_bar("sweeping") as progress:
        runs = cosim.sweep(**a.flags(context, grid=values, random=ends), progress=progress)
    print(f"{len(runs)} runs: {', '.join(f'{count} {status}' for status, count in runs.attrs['statuses'].items())}.")
    show_files(runs.attrs["folder"])


def verify(
    context: typer.Context,
    scenario: a.Scenario,
    out: a.Out = None,
    variants: Variants = None,
    seeds: a.Seeds = None,
    draws: Annotated[int | None, typer.Option(min=0, metavar="N", help="Make the draws 1 to N.")] = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    workers: a.Workers = None,
    scheduler: a.Scheduler = None,
    timeout: a.Timeout = Options.timeout,
    plots: a.Plots = True,
) -> None:
    """Run a scenario and its variants with all seeds and draws, and judge each run by its requirements."""
    with progress_bar("verifying") as progress:
        found = cosim.verify(**a.flags(context, **a.folder(out, f"{Path(scenario).stem}-verify")), progress=progress)
    show_table(found.attrs["overview"])
    for text in found.attrs["failures"][:_SHOWN_FAILURES]:
        print(f"\n{text}")
    if (more := len(found.attrs["failures"]) - _SHOWN_FAILURES) > 0:
        print(f"\nverify.csv lists {more} more failures.")
    print(f"\n{found.attrs['verdict']}")
    show_files(found.attrs["folder"])
    if broken := found[~found["status"].isin(["done", "ended"])]["run"].nunique():
        raise RunError(f"{broken} of the runs did not finish.")
    if not found.attrs["passed"]:
        raise typer.Exit(UNMET)


def response(
    context: typer.Context,
    scenario: a.Scenario,
    input: Annotated[str, typer.Option(metavar="PORT", help="Where steps and sines are added.")],
    output: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="What answers. Without it, the loop is opened at the input.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="TIME", help="When to measure.  [default: at the end]")] = None,
    frequencies: Annotated[
        list[str] | None, typer.Option("--frequency", metavar="HZ", help="Measure at this one; repeat for more.")
    ] = None,
    amplitude: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Of what is added.  [default: 5 % of the input, or 0.5 K]")
    ] = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    variant: a.Variant = None,
    draw: a.Draw = None,
    engine: Annotated[Engine, typer.Option(help="As for run.")] = "auto",
    out: a.Out = None,
    plots: a.Plots = True,
) -> None:
    """Measure gain and phase on the running system, and for a loop its margins.

    The exit status is 3 if the loop is unstable, and 1 if the measurement cannot tell.
    """
    given = a.flags(context, **a.folder(out, f"{Path(scenario).stem}-response"))
    with progress_bar("measuring") as progress:
        found = cosim.response(**given, progress=progress)
    print(found)
    if found.folder:
        show_files(found.folder)
    if found.stable is False:
        raise typer.Exit(UNMET)
    if found.reason:
        raise RunError("the measurement could not tell whether the loop is stable.")


def linearize(
    context: typer.Context,
    scenario: a.Scenario,
    inputs: Annotated[list[str], typer.Option("--input", metavar="PORT", help="An input; repeat for more.")],
    outputs: Annotated[list[str], typer.Option("--output", metavar="SIGNAL", help="An output; repeat for more.")],
    time: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of the point.  [default: the end; with --steady the start]")
    ] = None,
    steady: Annotated[bool, typer.Option("--steady", help="Go on from there to a steady state.")] = False,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL=VALUE", help="Find the inputs for this steady value; one for each input."),
    ] = None,
    settings: a.Settings = None,
    plant: a.Plant = None,
    variant: a.Variant = None,
    draw: a.Draw = None,
    out: a.Out = None,
) -> None:
    """Give A, B, C and D of an FMU with Model Exchange, at a time of the run or in a steady state."""
    values = {name: a.value_of(text, f"--hold {name}") for name, text in a.pairs("--hold", hold).items()}
    with progress_bar("linearising"):
        model = cosim.linearize(**a.flags(context, hold=values, **a.folder(out, f"{Path(scenario).stem}-linearize")))
    print(model)
    if model.folder:
        show_files(model.folder)
