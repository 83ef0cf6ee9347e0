"""From a measured line scan to one period of its groove. Lengths are fractions of the period."""
