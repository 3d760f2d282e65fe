"""Fits a model to measurements. `estimate` is the method, for any model; `study` applies it to a scenario."""
