"""The package's Cython files, as one module. They share its names and its imports."""

cimport cython
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport INT32_MAX
from libc.string cimport memmove, memset
from libcpp.algorithm cimport nth_element, sort

from pdci._base cimport costs
from pdci._base.bits cimport scrambled
from pdci._base.runtime.signals cimport check_signals
from pdci._search.kernels.dispatch cimport (
    CODES_AHEAD, CODE_LINES, GROUP_BLOCK, GROUP_CLASSES, GROUP_LIMIT, GROUP_ROWS, MAX_LEAF,
    Survivors, bit_count, lowest_bit,
)
from pdci._search.ladder.compiled cimport CHUNK, bound_of, squared_length
from pdci._search.vectors.compiled cimport NONE, address, borrow

import numpy as np

include "coder.pxi"
include "graph.pxi"
include "allowed.pxi"
include "groups.pxi"
include "pruning.pxi"
include "walk.pxi"
include "proposals.pxi"
include "linking.pxi"
include "search.pxi"
include "updates.pxi"
