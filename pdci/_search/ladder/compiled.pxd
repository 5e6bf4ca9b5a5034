cimport cython
from libc.math cimport INFINITY, fabsf
from libc.stdint cimport uint32_t, uint64_t, uint8_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from pdci._search.kernels.dispatch cimport (
    CHUNK, RESIDUAL_SHRINK, CoarseQuery, HeadQuery, Leaf, Line, Node, Residual, RungQuery,
    Survivors,
)
from pdci._search.vectors.compiled cimport NONE, Buffer, Pool, Ranking, Store, Subset

include "ordering.pxd"
include "stretch.pxd"
include "projection.pxd"
include "leaves.pxd"
include "query.pxd"
include "tree.pxd"
include "frontier.pxd"
include "ladder.pxd"
include "shortlist.pxd"
include "search.pxd"
include "sweep.pxd"
