"""The commands that take one scenario, as functions."""
