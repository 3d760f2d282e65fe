"""From a scenario to a plan: indices, conversions and an order."""
