"""Documents with text and metadata, searched by vector, by keywords and by their fields.

A collection is a folder that holds an index of `pdci.open` and an SQLite database.

_collection.py   the public methods
_arguments.py    checks of ids, texts and the other arguments
_ranking.py      nearest documents, and their fusion with the best matches of keywords
_store.py        keeps the index and the database in step, between threads and processes
_agreement.py    whether the index and the database belong together
_copies.py       backups, salvage and verification
_matches.py      the documents that meet a condition; recent answers are kept
_conditions.py   from `where` to a tree of lookups
_fields.py       from metadata to JSON, and to the keys that conditions look up
_tables.py       the database's format, and its statements
_rows.py         a document's row, and its checksums
_words.py        from a text to its words
_postings.py     the tables that find documents by their fields and words
_bm25.py         the best matches of keywords
_database.py     the connections, the writer's lock, and SQLite's errors
_folder.py       notices that the folder has been moved, deleted or replaced
"""

from pdci.documents._collection import Collection, Document, Hit
from pdci.documents._collection import open as open  # not in __all__: * would hide the built-in

__all__ = ["Collection", "Document", "Hit"]
