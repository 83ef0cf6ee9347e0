"""Local minimisers. Nothing here knows of gratings."""
