"""Events in, assessments out: the Kafka worker and the command line."""
