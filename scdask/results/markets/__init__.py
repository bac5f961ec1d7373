"""What `scdask.markets` returns: its tables, its words, its plots and its report."""
