"""Records that are framed for a Schema Registry."""
