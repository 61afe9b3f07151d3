"""The loop that runs every algorithm, as pure functions, and what it returns."""
