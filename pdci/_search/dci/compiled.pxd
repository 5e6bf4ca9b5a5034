cimport cython
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t, uint8_t
from libcpp.vector cimport vector

from pdci._search.vectors.compiled cimport Buffer, HeapEntry, Pool, Store, Subset

include "indices.pxd"
include "scan.pxd"
include "simple_index.pxd"
include "retrieval.pxd"
