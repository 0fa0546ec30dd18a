"""Site lists: formats → a grid of text → a table under its header → positions → masts."""
