"""The Kafka side: the Faust app, its table, and the clients around it."""
