"""The parts that algorithms are assembled from."""
