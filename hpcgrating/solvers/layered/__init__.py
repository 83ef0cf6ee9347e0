"""The layered methods: a basis across the period, and slabs that are passed one after the other in height.

All their modules share these conventions. Lengths are in periods and wavenumbers are times the period, unless they are
said to be times k or over k. The light comes from above: a structure that is lit from its substrate is turned upside
down first.

    count    the number of functions across the period
    n        count times the problem's components, of which there are one or two
    (P, Q)   the tangential field on a face, as a column of 2n numbers
    waves    in a shape, the number of incident waves that are solved for together
    kind     a layer, or all the layers that have one key in the case; see `model.structure.segments`
    rate     a component of a wave vector

Problems whose matrices have the same sizes are solved as a stack. Its arrays have an axis of points just before the
axes of a vector or a matrix, which the shapes in these modules leave out. A single problem has no such axis.
"""
