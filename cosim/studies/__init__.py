"""Jobs made of several runs, or that write a scenario."""
