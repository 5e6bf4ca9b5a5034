"""One saved file. docs/files.md describes the format.

contents.py       what an index puts in it, and the checks on what comes back
archive.py        the container: an uncompressed .npz whose arrays can be mapped
text_ids.py       text ids, and the checks on them
ladder_cache.py   the ladder, which is saved too but can always be built again
links_cache.py    the links, likewise
fields.py         checked values from a file's JSON, and the error for a faulty file
pieces.py         the same bytes in a pickle
atomic.py         a new file replaces an old one only when it is whole
locks.py          writers in several processes take turns
"""
