"""Internal: turn a request into cohorts of studies that share periods and donors."""
