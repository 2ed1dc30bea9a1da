"""Reads FHIR R4 resources, and maps them to events."""
