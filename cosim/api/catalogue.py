"""Which scenarios are shipped, and what any may hold."""

import json
from typing import Any

import pandas as pd

from cosim import shipped
from cosim.scenario.loading import load
from cosim.scenario.model import json_schema


def list_scenarios() -> pd.DataFrame:
    """Return the shipped scenarios, each with its description."""
    return pd.DataFrame(
        [
            {"scenario": name, "description": load(path).data.get("description")}
            for name, path in shipped.scenarios().items()
        ]
    )


def schema() -> dict[str, Any]:
    """Return the JSON Schema of scenarios, with which an editor can check and complete them."""
    return json.loads(json.dumps(json_schema()))  # type: ignore[no-any-return]
