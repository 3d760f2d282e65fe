"""Scenario files: reading, extending, validating, and the signals that they define."""
