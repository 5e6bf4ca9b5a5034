"""Argument checks for every kind of index. Each error names the argument, the row and the cause.

options.py      scalar arguments, and the limits on sizes
arrays.py       points and queries, and the choice of a storage type
conversion.py   lists, tables and tensors as arrays
ids.py          ids, which are integers or text
messages.py     errors and warnings in the user's terms
"""

from pdci._base.checks.arrays import (
    AUTOMATIC_TYPES,
    STORAGE_TYPES,
    in_range,
    point_set,
    storage_for,
    vectors,
)
from pdci._base.checks.conversion import column_names, real_array, without_torch
from pdci._base.checks.ids import (
    any_ids,
    distinct,
    ids_left,
    if_one_id,
    is_text,
    refuse_ids,
    row_ids,
    shown,
)
from pdci._base.checks.messages import from_row, renumbered, warn
from pdci._base.checks.options import (
    MAX_DIM,
    MAX_POINTS,
    METRICS,
    Stop,
    budget,
    flag,
    metric,
    neighbour_count,
    non_negative,
    radii,
    real_number,
    recall_target,
    replace_flag,
    room_for,
    seed,
    setting_names,
    simple_index_count,
    stop,
    storage_type,
    whole_number,
    worker_count,
)
