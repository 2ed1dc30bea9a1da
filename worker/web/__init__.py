"""What people and Prometheus see: metrics, health, case pages and the report of a log."""
