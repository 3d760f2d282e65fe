"""What goes beyond the paper: the hard mode, the joint filter, checks of the limits, and look-up tables."""
