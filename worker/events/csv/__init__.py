"""Reads CSV logs as spreadsheets, databases and process-mining tools write them."""
