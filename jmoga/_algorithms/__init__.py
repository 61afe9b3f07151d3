"""The algorithms, on the interface in `base`, and the parts that they are made of."""
