"""Resolves a scenario into a plan and steps it. Nothing here knows about evaporators or learning."""
