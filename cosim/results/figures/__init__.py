"""Matplotlib's figures, one kind a file."""

from typing import Any

BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": 9}
"""A legend to the right of its axes."""
