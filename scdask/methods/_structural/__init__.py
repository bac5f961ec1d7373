"""What `bsts` and `nbsts` share: their data layout, their priors and the sampler's schedule."""
