"""What each controller's calibration is given."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from cosim.api.arguments import Progress
from cosim.master import consent
from cosim.refrigeration.replay.rewiring import Log
from cosim.results.written import Written
from cosim.scenario.document import Document
from cosim.scenario.writer import dump


@dataclass(frozen=True)
class Job:
    """`extends` and `fmu` are the scenario and the plant as the calibrated scenario has to name them."""

    document: Document
    log: Log | None
    written: Written
    extends: str
    fmu: str | None
    travel: float | None
    figure: Path | None
    overwrite: bool
    yes: bool
    progress: Progress

    def beside(self, suffix: str) -> Path:
        """An earlier experiment may have taken hours, so its files stay."""
        path = self.written.path
        names = (path.with_name(f"{path.stem}{f'-{n}' if n > 1 else ''}{suffix}") for n in count(1))
        return next(name for name in names if self.overwrite or not name.exists())

    def scenario(self, comment: str, data: Mapping[str, Any]) -> str:
        """Return the calibrated scenario, with these keys below a comment."""
        slaves = data["slaves"] | ({"plant": {"fmu": self.fmu}} if self.fmu else {})
        whole = {"version": 1, "extends": self.extends, **data, "slaves": slaves}
        return f"{textwrap.indent(comment, '# ')}\n{dump(whole)}"

    def tell(self, *parts: Any) -> None:
        self.written.parts.extend(parts)

    def announce(self, intent: str) -> None:
        consent.announce(self.document, intent, self.yes)
