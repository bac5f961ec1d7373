"""Internal: build the Dask graph, batch it, run it and resume it."""
