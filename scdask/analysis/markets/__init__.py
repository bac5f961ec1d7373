"""`scdask.markets`: search early periods for groups of units, and try the best in later ones."""
