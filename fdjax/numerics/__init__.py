"""Special functions, quadrature and checks of numbers. Nothing here knows of radio."""
