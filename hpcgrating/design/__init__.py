"""Objectives on efficiencies, and the optimisation of one grating."""
