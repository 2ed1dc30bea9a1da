"""The event record and its readers."""
