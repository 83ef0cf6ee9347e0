"""What is solved and what comes out: geometry, layers, light, orders and results. It imports no solver."""
