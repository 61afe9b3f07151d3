"""What defines a run, what it carries, and the hooks of its stages."""
