"""The backend of an index in memory or in a folder. Start with state.py, and then local.py.

The state, and its one owner:

    state.py          all that a query reads, and who may change each part under which lock
    local.py          takes the lock, and runs each query and update
    opening.py        makes a `Local`: a new one, or one from a file or a folder, whole or damaged
    saving.py         from a state to what `_persist` writes, and back

An update:

    drafts.py         an update that is ready to be published: a patch, or a replacement
    policy.py         what it makes stale, and whether queries can wait for it
    editing.py        carries it out, in place or on copies
    building.py       builds whatever a state lacks: ladder, simple indices, links, calibration

A query:

    planner.py        chooses its route; filter_routes.py does so for a target under a filter
    reasons.py        why, and the sentence that `explain` makes of that
    subsets.py        its filters as a set of slots
    searching.py      runs it by its plan
    batches.py        shares a batch among threads, and lends each a searcher
    searcher.pyx      a plan, and one thread's working memory
    exact.pxi         its choice among the exact routes
    whole_graph.py    many stored points' neighbours, with a calibration of their own
    calibration/      finds the settings that reach a recall
"""
