"""From flat equations to C and an FMU, with CasADi and Zig."""
