"""Which scenarios are shipped."""

import pandas as pd

from cosim import shipped
from cosim.scenario.loading import load


def list_scenarios() -> pd.DataFrame:
    """Return the shipped scenarios, each with its description."""
    return pd.DataFrame(
        [
            {"scenario": name, "description": load(path).data.get("description")}
            for name, path in shipped.scenarios().items()
        ]
    )
