"""Finds the columns of a log, checks them against physics, and reads them."""
