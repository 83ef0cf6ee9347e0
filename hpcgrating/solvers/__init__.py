"""The methods that solve a field problem, their refinement, and the choice between them."""
