"""`minimize`, with its clock and keyboard."""
