"""Saved indexes. docs/files.md describes the format.

atomic.py              a new file takes an old one's place only when it is whole
archive.py             the container: an uncompressed .npz whose arrays can be mapped
contents.py            what an index puts in it, and the checks on what comes back
fields.py              checked numbers from a file's JSON
search_cache.py        the ladder, which is saved too but can always be built again
links_cache.py         the links, likewise
calibration_cache.py   the recall curves, likewise
"""

from pdci._file.contents import Saved, Settings, read, write

__all__ = ["Saved", "Settings", "read", "write"]
