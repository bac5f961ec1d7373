"""Internal: read users' tables: ids, numbers and times."""
