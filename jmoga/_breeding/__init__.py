"""The parts from which the default algorithm makes its children."""
