"""The `jmoga` command."""
