"""From a plan to results: the engines, and the run around them."""
