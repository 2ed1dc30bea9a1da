"""What FHIR and HL7 v2 share: from codes to facts, and from versions of those to events."""
