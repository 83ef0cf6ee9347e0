"""The quasi-periodic Green function and its tables."""
