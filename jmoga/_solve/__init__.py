"""The ways in: `minimize` with its clock and keyboard, and `minimize_batch`."""
