"""Slaves that only watch a loop, so that it can be scored. They are no part of the controller."""
