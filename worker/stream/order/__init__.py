"""Order: every shard takes its cases' events from all partitions, by their Kafka timestamps."""
