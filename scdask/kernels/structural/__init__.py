"""The sampler of the structural time-series models."""
