"""The controller of the paper: its law, its gate and its learners."""
