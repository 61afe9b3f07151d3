"""Many runs at once: grids of settings, a chunk of runs at a time."""
