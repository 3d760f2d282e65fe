"""From Modelica to FMU, through OpenModelica or the built-in compiler."""
