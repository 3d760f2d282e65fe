"""Measures a frequency response on the running system, and a loop's margins."""
