"""Internal: the Zarr panel that ingest writes."""
