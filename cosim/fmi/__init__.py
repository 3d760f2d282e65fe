"""FMU files: their description, their binaries, and one calling convention for FMI 2 and 3."""
