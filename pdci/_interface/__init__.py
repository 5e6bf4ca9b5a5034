"""The public methods that the twins and a sharded index have in common.

Each checks its arguments and calls down to abstract methods. There is no search code here.

collection.py   settings and lookups
updates.py      add, remove and clear
filtering.py    lasting filters, and the arguments allow and exclude
queries.py      every kind of query, and calibrate and tune
"""

from pdci._base.explanation import Explanation  # the first release's pickles look for it here
from pdci._interface.queries import Queries
from pdci._interface.updates import Updates

__all__ = ["Explanation", "Interface"]


class Interface(Updates, Queries):
    """Settings, lookups, updates and queries."""
