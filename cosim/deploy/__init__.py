"""A scenario's controllers and learners as C, as an FMU, and as an SSP with their plant."""
