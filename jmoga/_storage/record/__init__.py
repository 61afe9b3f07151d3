"""The one record of a host run's calls, in memory and on disk."""
