"""Keeps passwords out of what is written from a scenario."""

import re
from typing import Any

_KEYS = ("password", "private_key_password")


def without_secrets(value: Any) -> Any:
    """Return a copy in which a password is asked from the environment, and a URL has no login."""
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    if not isinstance(value, dict):
        return re.sub(r"(?<=^opc\.tcp://).*@", "", value) if isinstance(value, str) else value
    hidden = {f"{key}_env": f"COSIM_{key.upper()}" for key in _KEYS if key in value}
    return {key: without_secrets(item) for key, item in value.items() if key not in _KEYS} | hidden
