"""Slaves that talk to hardware, and servers that stand in for it."""
