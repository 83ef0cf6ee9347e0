"""Groove profiles of period 1, and constraints on their shape."""
