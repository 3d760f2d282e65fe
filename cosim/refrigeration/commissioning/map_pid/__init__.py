"""Commissioning of `map_pid`, whose gains one experiment fixes. Scenarios that hold it keep working through this."""
