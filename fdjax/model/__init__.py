"""What a network is: its keys, path-loss laws, duplex schemes, sites and results."""
