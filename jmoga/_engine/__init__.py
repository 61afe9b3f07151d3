"""What a run is, and how it is driven: its plan, its generation, its stages and its result."""
