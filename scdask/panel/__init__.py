"""Internal: read tables, ingest transactions, open Zarr panels and find episodes."""
