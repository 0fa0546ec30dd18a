"""The tables and JSON that the commands print."""
