"""Sizes the shipped plant `HeatPump` to a data sheet: `sheet` reads it, `steady` solves the FMU, and `fit` sizes it."""
