"""Resolves a scenario into a plan and steps it."""
