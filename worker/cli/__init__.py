"""The `guidewatch` command, with one module for each of its commands."""
