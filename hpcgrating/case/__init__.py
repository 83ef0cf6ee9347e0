"""Case files: their schema, units and translation into solver objects."""
