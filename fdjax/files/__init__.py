"""Readers and writers. No other package touches a file."""
