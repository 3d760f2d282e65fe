"""What a run leaves behind: rows, metrics, a summary, figures and a report."""
