"""One short file per algorithm, on the interface in `base`."""
