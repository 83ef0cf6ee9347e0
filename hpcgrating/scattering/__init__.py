"""One scalar scattering problem: its solution, shape derivatives and error."""
