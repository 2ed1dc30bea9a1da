"""Keeping cases: the table, the transactions that change it, and the specifications they need."""
