"""Files of unfinished runs, and their migrations."""
