"""The formats of a run's rows, and their files."""

FORMATS = {"csv": "results.csv", "parquet": "results.parquet", "excel-de": "results.excel-de.csv"}
FORMATS["with-units"] = "results.with-units.csv"
SPOOL = ".rows"
"""Without a CSV, the rows also go here as bare numbers until the run is over: Parquet is readable only once closed."""
