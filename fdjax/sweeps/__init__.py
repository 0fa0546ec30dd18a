"""Results over a grid of scenario keys."""
