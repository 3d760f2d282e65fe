"""Everything that is stepped. `base` has the protocol, and `registry` finds a slave by its type."""
