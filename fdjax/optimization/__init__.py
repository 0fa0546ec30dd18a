"""Objectives, the search for the best weights and designs, and the Theorem 2 check."""
