"""From the log of a machine in service to a model of it, and a head start for the field controller."""
