"""Rewords a check's error for a caller who passed on only a part of the user's rows."""

import re
from collections.abc import Callable


def renumbered(
    error: Exception, row: Callable[[int], str], column: Callable[[int], str] = "column {}".format
) -> Exception:
    """The same error, with each row and column as the user knows it."""
    text = re.sub(r"\brows (\d+) and (\d+)", r"row \1 and row \2", str(error.args[0]))
    names = {"row": row, "column": column}
    places = r"""(?<= )'(?:[^'\\]|\\.)*'|(?<= )"[^"]*"|\b(row|column) (\d+)"""  # not in a text id
    return type(error)(
        re.sub(places, lambda at: names[at[1]](int(at[2])) if at[1] else at[0], text)
    )
