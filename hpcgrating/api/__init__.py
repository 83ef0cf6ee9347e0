"""The public functions. Each takes an mpi4py communicator `comm`; all its ranks call it, and all get the result."""
