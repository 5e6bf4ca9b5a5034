"""The ladder of projection bounds: pdci's extension of the paper's lower bound.

With z a point's coordinates on the first r principal directions, and its *rest* the length of
what they leave out,

    |p - q|^2  >=  |z_p - z_q|^2 + (rest_p - rest_q)^2.

Each rung takes more directions, so the bound tightens while the points still in question thin out.

    directions.py    learns the directions from a sample
    projection.pyx   a point's coordinates and rests, with a known worst error
    leaves.pyx       rung 0: 32 directions as 8-bit codes, in blocks of 16 points
    tree.pyx         boxes around the leaves, 16 to a node
    ladder.pyx       all of these and the later rungs, built in bulk and kept current
    aim.pyx          one query's coordinates, and the limit that a distance puts on a bound
    search.pyx       leaves, then rungs, then true distances
    sweep.pyx        many hard searches at once, leaf by leaf
    audit.pyx        checks a saved ladder, and exposes every bound to the tests

docs/exactness.md shows that no rounding error can drop a true neighbour.
"""
