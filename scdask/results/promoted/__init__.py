"""The result of `scdask.promotions`: its tables, its text, its plots and its report."""
