"""The public methods, which every kind of index has in common.

index.py   each method checks its arguments, and hands a request or an update to a backend
"""

from pdci._base.explanation import Explanation  # the first release's pickles look for it here
from pdci._interface.index import Index

__all__ = ["Explanation", "Index"]
