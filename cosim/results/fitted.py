"""A fit's outcome: its tables, its figure and its report."""

import math
import os
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.errors import InputError
from cosim.results.tables import as_text
from rgpm.support.files import replacing
from rgpm.support.native import Floats
from rgpm.support.tables import csv_text, heading

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

VERSION = 1
"""Of a fit's summary.json."""
_STRONG, _MOST_PAIRS = 0.9, 10


@dataclass
class Comparison:
    """One signal of one run, at the times at which it was measured. `role` is train or test."""

    run: str
    role: str
    signal: str
    unit: str
    times: Floats
    measured: Floats
    simulated: Floats
    kept: np.ndarray
    """Which samples are no outliers."""
    scored_from: float = -math.inf

    @property
    def scored(self) -> np.ndarray:
        return self.times >= self.scored_from

    @property
    def residuals(self) -> Floats:
        return self.measured - self.simulated

    def rmse(self, among: Any = True) -> float:
        return float(np.sqrt(np.sum(self.residuals[chosen := self.scored & among] ** 2) / max(chosen.sum(), 1)))

    def figures(self) -> dict[str, Any]:
        about = {"run": self.run, "role": self.role, "signal": self.signal, "rmse": self.rmse(), "unit": self.unit}
        return about | {"samples": int(self.scored.sum()), "outliers": int(np.sum(self.scored & ~self.kept))}


@dataclass
class Fitted:
    """What `fit` has found. It can be given wherever a scenario's path is expected.

    Attributes:
        summary: What summary.json holds, such as `converged`, `undetermined` and `warnings`.
        maps: Each fitted map, by its slave's name.
        visited: For each map, the values that its inputs have had in the training runs.
        path: The fitted scenario, or None if nothing was written.
        folder: Where the maps and the report are.
    """

    summary: dict[str, Any]
    comparisons: list[Comparison]
    maps: dict[str, Any]
    visited: dict[str, Floats] = field(default_factory=dict)
    path: Path | None = None
    folder: Path | None = None

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting the result."""
        return list(self.summary["warnings"])

    @property
    def parameters(self) -> "pd.DataFrame":
        """A row for each key, with `value`, `std`, `unit`, the 95 % interval from `low` to `high`, `guess` and `bound`.

        `std` is infinite where the data say nothing.
        """
        import pandas as pd

        names = ["value", "std", "unit", "low", "high", "guess", "bound"]
        found = pd.DataFrame.from_dict(self.summary["parameters"], orient="index").reindex(columns=names)
        found = found.astype(dict.fromkeys(("std", "low", "high"), float))
        return found.assign(std=found["std"].mask(found["std"].isna() & found["low"].notna(), math.inf))

    @property
    def correlations(self) -> "pd.DataFrame":
        """Of the parameters' errors."""
        import pandas as pd

        return pd.DataFrame(self.summary["correlations"], dtype=float)

    @property
    def errors(self) -> "pd.DataFrame":
        """The RMS error, outliers included, with a row for each run and a column for each matched signal."""
        import pandas as pd

        rows: dict[str, dict[str, float]] = {}
        for each in self.comparisons:
            rows.setdefault(each.run, {})[each.signal] = each.rmse()
        found = pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")
        found.attrs["units"] = {each.signal: each.unit for each in self.comparisons}
        return found

    def plot(self) -> "Figure":
        """Draw measurement, model and residual for each run, and each map with its band and where the data lie."""
        from cosim.results.figures.fit import draw
        from rgpm.plots import shown_figure

        return draw(shown_figure(), self.comparisons, self.maps, self.visited)

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Return the tables that the command and the report show, by their headings."""
        summary, open_ones = self.summary, {name for group in self.summary["undetermined"] for name in group}
        values = [
            {
                "parameter": name,
                "value": _digits(row["value"], row["std"]),
                "std": row["std"] and float(f"{row['std']:.2g}"),
            }
            | {"unit": row["unit"], "first guess": row["guess"]}
            | {"note": f"on its {row['bound']} bound" if row["bound"] else "undetermined" if name in open_ones else ""}
            for name, row in summary["parameters"].items()
        ]
        known = summary["correlations"]
        pairs = sorted(combinations(known, 2), key=lambda pair: -abs(known[pair[0]][pair[1]] or 0))[:_MOST_PAIRS]
        found = {
            "Parameters": values,
            "Strong correlations": [
                {"parameter": a, "with": b, "correlation": known[a][b]}
                for a, b in pairs
                if abs(known[a][b] or 0) > _STRONG
            ],
            "Priors of the maps": [{"map": name} | settings for name, settings in summary["maps"].items()],
            "RMS errors": summary["errors"],
        }
        return {title: rows for title, rows in found.items() if rows}

    def write_samples(self, path: Path) -> None:
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.write(csv_text([["run", "signal", "time", "measured", "simulated", "scored", "outlier"]]))
            for each in self.comparisons:
                names = csv_text([[each.run, heading(each.signal, each.unit)]], end=",")
                columns = (each.times, each.measured, each.simulated, each.scored, ~each.kept)
                rows = zip(*(column.tolist() for column in columns), strict=True)
                file.writelines(f"{names}{t:.12g},{y:.12g},{model:.12g},{s:d},{o:d}\n" for t, y, model, s, o in rows)

    def write_report(self, folder: Path) -> None:
        from cosim.results.figures.fit import draw
        from cosim.results.page import write_page
        from rgpm.plots import new_figure, save

        save(draw(new_figure(1, 1), self.comparisons, self.maps, self.visited), picture := folder / "fit.png")
        title = f"Fit of {self.summary['name']}"
        write_page(folder / "report.html", "results/templates/fit.html", title, fitted=self, picture=picture)

    def __fspath__(self) -> str:
        if self.path is None:
            raise InputError("this fit has not been written. Give `fit` the argument `out`.")
        return os.fspath(self.path)

    def __repr__(self) -> str:
        parts = [*map(as_text, self.tables().values()), "\n".join(self.warnings)]
        parts.append(f"Wrote {self.path}, and the folder {self.folder}." if self.path else "")
        return "\n\n".join(filter(None, parts))


def _digits(value: float, deviation: float | None) -> str:
    """Show a value down to the second digit of its standard error, but with 3 to 8 digits."""
    known = math.floor(math.log10(abs(value))) - math.floor(math.log10(deviation)) + 2 if value and deviation else 4
    return f"{float(f'{value:.{min(max(known, 3), 8)}g}'):.8g}"
