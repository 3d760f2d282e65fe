"""What is built on a map: the joint filter, and lookup tables."""
