"""The ladder of projection bounds: pdci's extension of the paper's lower bound.

With z a point's coordinates on the first r principal directions, and its *rest* the length of
what they leave out,

    |p - q|^2  >=  |z_p - z_q|^2 + (rest_p - rest_q)^2.

Each rung takes more directions, so the bound tightens while the points still in question thin out.

    directions.py    learns the directions from a sample
    projection.pyx   a point's coordinates and rests, with a known worst error
    leaves.pyx       rung 0: 32 directions as 8-bit codes, in blocks of 16 points
    tree.pyx         boxes around the leaves, 16 to a node
    ladder.pyx       all of these and the later rungs, kept current; bulk.pyx fills a new one
    partition.pyx    cuts a group of points in two
    aim.pyx          one query's coordinates, and the limit that a distance puts on a bound
    search.pyx       leaves, then rungs, then true distances, in the rough orders of ordering.pxd
    sweep.pyx        many searches at once, leaf by leaf
    cache.pyx        the ladder as arrays, for saved files, and the checks on what comes back
    audit.pyx        exposes the invariants and every bound to the tests

docs/exactness.md shows that no rounding error can drop a true neighbour.
"""
