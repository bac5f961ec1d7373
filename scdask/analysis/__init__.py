"""Internal: fit cohorts, test them, and make the rows of the result tables."""
