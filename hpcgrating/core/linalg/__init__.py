"""Dense linear solvers for a matrix whose rows are spread over ranks."""
