"""An index that lives in a folder. docs/on-disk.md has its guarantees and its format.

opening.py      `pdci.open`: creates a folder, or checks the settings against one
index.py        the public class: flush and close, and a guard around each call
durable.py      the fast class, with its rows in a file and its updates made durable
writer.py       what is written when, and in which order
recovery.py     from a folder's files to an index in memory
manifest.py     names the current files, and says how much of them is synced
rows.py         the file of vectors, which only grows
log.py          the updates since the last checkpoint
handles.py      the writes and syncs themselves
"""
