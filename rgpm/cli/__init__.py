"""The `rgpm` command."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import rgpm
from rgpm.cli.commands import application, launch
from rgpm.errors import InputError
from rgpm.support.files import unused, write_text

app = application("Monotone online learning: fit a map to a table, predict from it, or repeat the paper's study.")

MapFile = Annotated[Path, typer.Argument(metavar="MAP", help="A map from `rgpm fit`, `cosim run` or save().")]
DataFile = Annotated[Path, typer.Argument(metavar="DATA", help="A CSV file or a workbook, with a header.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier files instead of renaming them.")]


def _make_room(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Give a file's name.")
        if path.exists() and not overwrite:
            kept = path.rename(unused(path.with_name(f"{path.stem}.earlier{path.suffix}")))
            print(f"The earlier {path.name} is now {kept}.", file=sys.stderr)


def _write_csv(rows: Any, out: Path | None = None, overwrite: bool = False) -> None:
    from rgpm.support.tables import csv_text

    if out is None:
        sys.stdout.buffer.write(csv_text(rows).encode())
    else:
        _make_room([out], overwrite)
        write_text(out, csv_text(rows))


@app.command()
def study(
    runs: Annotated[int, typer.Option(min=1, help="Runs to average over.")] = 500,
    out: Annotated[Path, typer.Option(help="The folder for study.csv and the figures.")] = Path("results/study"),
    seed: Annotated[int, typer.Option(min=0)] = 0,
    frozen_residual: Annotated[
        bool, typer.Option("--frozen-residual", help="Use the residual as the paper prints it.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Repeat the paper's simulation study, S0 to S5."""
    from rgpm import study as paper

    curves = {name: paper.curve(name, runs, seed, frozen_residual=frozen_residual) for name in paper.VARIANTS}
    _make_room([out / name for name in paper.FILES], overwrite)
    paper.write(out, curves, seed)
    print("RMSE after" + "".join(f"{k:>7}" for k in paper.CHECKPOINTS) + "  updates")
    for name, curve in curves.items():
        print(f"{name:<10}" + "".join(f"{value:7.3f}" for value in curve.rmse) + f"{curve.cpmu[-1]:9.0f}")
    print(f"Wrote {', '.join(paper.FILES)} to {out}")


@app.command()
def fit(
    data: DataFile,
    x: Annotated[list[str], typer.Option("--x", metavar="COL", help="An input's column; repeat for each input.")],
    y: Annotated[str, typer.Option("--y", metavar="COL", help="The output's column.")],
    out: Annotated[Path, typer.Option(metavar="MAP", help="The map to write; its plot goes beside it.")],
    increasing: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="The output rises with this input.")
    ] = None,
    decreasing: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="The output falls with this input.")
    ] = None,
    low: Annotated[float | None, typer.Option(help="The least that the output can be.")] = None,
    high: Annotated[float | None, typer.Option(help="The most that the output can be.")] = None,
    plot: Annotated[bool, typer.Option("--plots/--no-plots")] = True,
    overwrite: Overwrite = False,
    sheet: Sheet = None,
) -> None:
    """Learn a monotone map from a table. Nothing needs tuning."""
    import numpy as np

    from rgpm import plots
    from rgpm.support.tables import read_table

    table = read_table(data, sheet)
    *inputs, output = columns = [table.column(name) for name in (*x, y)]
    if len(set(columns)) < len(columns):
        raise InputError("a column is given twice among --x and --y. Give each once.")
    rising, falling = ({table.column(name) for name in names or ()} for names in (increasing, decreasing))
    for column in (rising | falling) - set(inputs):
        raise InputError(f"'{column.name}' is not an input. Add `--x {column.name}`.")
    for column in rising & falling:
        raise InputError(f"'{column.name}' cannot be both increasing and decreasing. Choose one.")
    model = rgpm.Bank(
        [(column in rising) - (column in falling) for column in inputs],
        bounds=(low, high),
        names=[column.name for column in inputs],
        units=[column.unit for column in inputs],
        output=output.name,
        output_unit=output.unit,
    )
    values = table.numbers(columns, allow_missing=True)
    whole = ~np.isnan(values).any(axis=1)
    for note in table.notes:
        print(f"Note: {note}", file=sys.stderr)
    if not whole.all():
        print(f"Note: {(~whole).sum()} of {len(values)} rows are left out.", file=sys.stderr)
    if not len(values := values[whole]):
        raise InputError(f"{data}: no row has a value in each of these columns. Check the columns.")
    for column, own in zip(inputs, values.T, strict=False):
        if len(own) > 1 and own.min() == own.max():
            raise InputError(
                f"{data}: the input '{column.name}' never moves from {own[0]:g}, so its effect cannot be learned. "
                "Leave it out, or give data in which it moves."
            )
    X, targets = values[:, :-1], values[:, -1]
    model.update(X, targets)
    rmse = float(((model.predict(X) - targets) ** 2).mean() ** 0.5)
    figure = out.with_suffix(".plot.png" if out.suffix == ".png" else ".png")
    files = [out, figure] if plot else [out]
    if out.resolve() == data.resolve():
        raise InputError(f"{out}: is the data file. Choose another --out.")
    _make_room(files, overwrite)
    model.save(out)
    if plot:
        plots.save(plots.map_figure(plots.new_figure(1, 1), model, plots.centre_of(model, X), X, targets), figure)
    print(f"Learned {output.name} from {len(X)} rows: RMSE {rmse:.4g} on them, noise about {model.noise:.3g}.")
    if rmse > 1.5 * model.noise + 1e-3 * targets.std():
        print("The data contradict the limits. Check --increasing, --decreasing, --low and --high.", file=sys.stderr)
    print(f"Wrote {' and '.join(map(str, files))}")


@app.command()
def predict(map_file: MapFile, data: DataFile, sheet: Sheet = None) -> None:
    """Print the table as CSV, with the columns mean and std added."""
    import numpy as np

    from rgpm.support.tables import read_table

    model, table = rgpm.load(map_file), read_table(data, sheet)
    columns = [table.column(name) for name in model.names]
    for column, unit in zip(columns, model.units, strict=True):
        if unit and column.unit and column.unit.replace(" ", "") != unit.replace(" ", ""):
            raise InputError(
                f"{data}, column '{column.name}': is in {column.unit}, but the map takes {unit}. Convert it."
            )
    X = table.numbers(columns)
    mean, std = model.predict(X, return_std=True)
    low, high = np.array(model.ranges).T
    if outside := int(np.any((low > X) | (high < X), axis=1).sum()):
        print(f"{outside} of {len(X)} rows lie outside the map's ranges, where it knows little.", file=sys.stderr)
    taken = [column.header for column in table.columns]
    added = [f"{model.output}_{name}" if name in taken else name for name in ("mean", "std")]
    rows = ([*row, *values] for row, *values in zip(table.cleaned(), mean.tolist(), std.tolist(), strict=True))
    _write_csv([taken + added, *rows])


@app.command()
def check(
    map_file: MapFile,
    refine: Annotated[int, typer.Option(min=1, help="How much finer than the map's grid to look.")] = 50,
) -> None:
    """Report the worst violation of a map's limits, and where it is. Exits with 1 if there is one."""
    model = rgpm.load(map_file)
    violation = model.worst_violation(refine)
    print(f"Inputs: {', '.join(f'{i} = {name}' for i, name in enumerate(model.names))}")
    print(f"Worst violation: {violation}." if violation else f"No violation of its {len(model.limits)} limits.")
    raise typer.Exit(int(violation is not None))


@app.command()
def table(
    map_file: MapFile,
    points: Annotated[list[int] | None, typer.Option(help="Breakpoints per input (21); repeat for each.")] = None,
    matrix: Annotated[bool, typer.Option("--matrix", help="Rows for the first input, columns for the second.")] = False,
    out: Annotated[Path | None, typer.Option(help="A file, instead of standard output.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a map as a lookup table for a PLC."""
    from rgpm.extensions.lookup import lookup_table

    rows = lookup_table(rgpm.load(map_file), points if points and len(points) > 1 else (points or [21])[0], matrix)
    _write_csv(rows, out, overwrite)


def main() -> None:
    launch(app)
