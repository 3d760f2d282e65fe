"""Commissioning of the field controller."""
