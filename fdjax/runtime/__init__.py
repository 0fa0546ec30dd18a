"""Devices, batches and compiled programs. Nothing here knows of radio."""
