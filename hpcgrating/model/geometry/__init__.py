"""Groove profiles of period 1, and limits on their shape."""
