"""What the figures of a run show, in the words of refrigeration."""
