"""Compilation, threads, memory and communicators: what every layer may use."""
