"""How candidates are compared, which of them mate, and which stay."""
