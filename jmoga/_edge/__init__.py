"""Where a run meets the outside: the clock, Python functions, files and the terminal."""
