"""The slab engine: a basis across the period, and slabs that are passed one after the other in height."""
