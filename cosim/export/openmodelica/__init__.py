"""OpenModelica: finding it, driving it, letting it flatten a model, and its own FMU."""
