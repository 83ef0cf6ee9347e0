"""Rules that turn the single and double layer into matrices."""
