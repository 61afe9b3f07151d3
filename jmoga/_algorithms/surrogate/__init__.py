"""A model of the evaluated points, and the search for what to evaluate next."""
