"""Rows, ids, filters and the k best.

buffer.pxi    growable memory, owned or borrowed from a file; and pools of items in it
pages.h       large blocks of it, which grow without a copy
id_table.pxi  finds an id's slot
names.pxi     text ids, packed
row_map.pxi   rows in a mapped file, verified as they are read
page_cache.h  hints that fetch them together
store.pxi     the rows and their ids, with staged updates
subset.pxi    a set of stored points: a filter, or the paper's candidates
ranking.pxi   true distances, and one query's k best
screening.pxi   rules rows out by float32 sums, before they get true distances
batch_scan.pxi  does so for many queries, by a matrix product of 16-bit codes
heap.pxd      the heap's step that they share with the paper's walk

compiled.pyx includes the .pxi files, so they share their names and make one module.
"""
