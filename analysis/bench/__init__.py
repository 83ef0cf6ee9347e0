"""Benchmarks on one core. Each figure is a ratio of times that were taken in turns, in one run."""
