"""What a grating is made of: its layers, and the regions, interfaces, junctions and flat films that they form.

Lengths are in periods, and a point is the complex number x + iy. A velocity is a derivative in a design variable, and
an acceleration a second derivative.
"""
