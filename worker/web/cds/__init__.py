"""CDS Hooks: advice for prescribers, from the cases as the worker holds them."""
