"""Internal: start or join a Dask cluster, and feed graphs to it."""
