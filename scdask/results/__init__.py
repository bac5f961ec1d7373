"""Internal: the result tables, the run folder, plots and the report."""
