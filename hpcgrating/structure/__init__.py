"""What a grating is made of: its layers, and the regions, interfaces, junctions and flat films that they form."""
