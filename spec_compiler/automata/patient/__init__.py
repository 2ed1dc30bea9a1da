"""What holds of the patient, the rules that need no temporal logic, and whom a change concerns."""
