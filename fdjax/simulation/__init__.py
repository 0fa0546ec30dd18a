"""The Monte Carlo simulator. It takes no formula from `fdjax.analysis`, so that it can check them."""
