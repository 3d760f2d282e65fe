"""Everything that is stepped. `base` has the protocol, and `factory` makes a slave by its type."""
