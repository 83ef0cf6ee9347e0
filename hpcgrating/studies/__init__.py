"""Sweeps, tolerances and exports of a finished design."""
