"""What a run returns: choosing from it, tables and files."""
