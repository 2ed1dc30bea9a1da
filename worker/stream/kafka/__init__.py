"""Talking to Kafka: its topics, its clients, and the embedded broker."""
