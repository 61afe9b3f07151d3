"""How candidates are compared, and which of them mate."""
