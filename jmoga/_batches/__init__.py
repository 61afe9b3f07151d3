"""Many runs at once: lanes, grids and devices."""
