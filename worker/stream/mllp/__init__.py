"""Takes HL7 v2 messages over TCP, and hands them to Kafka."""
