"""The choice between the engines, and one engine's check of another."""
