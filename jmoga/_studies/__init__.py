"""Problems x objective counts x algorithms x seeds, and their statistics."""
