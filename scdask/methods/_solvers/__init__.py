"""Internal: the numerical solvers under the estimators."""
