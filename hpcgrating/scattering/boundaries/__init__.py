"""Boundary conditions, one to a module."""
