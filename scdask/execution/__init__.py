"""Internal: run Dask graphs on threads or on a cluster, and show their progress."""
