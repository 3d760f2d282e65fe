"""Commissioning of the controller of the paper."""
