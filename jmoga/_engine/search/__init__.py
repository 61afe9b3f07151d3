"""The one generation that every way of running drives."""
