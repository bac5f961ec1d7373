"""Internal: steps and options that several estimators share."""
