"""A case's past in continuous mode, and its revision around the one step function."""
