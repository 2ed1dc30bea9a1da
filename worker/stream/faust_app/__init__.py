"""The Faust app, and the partitions that its group assigns to this worker."""
