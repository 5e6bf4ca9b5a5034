"""Finds the settings that reach a recall.

`recall=`, which needs the compiled modules:

    calibration.py      the curves that have been measured, and the user's sample queries
    tiers.py            which samples serve which k
    sample.py           queries with their true neighbours
    ladder_replay.pyx   what the ladder would find at each slack, without searching
    ladder_curves.py    from that, recall against slack
    caution.py          which queries get less slack
    links_replay.pyx    what the links would find at each stop, from one walk a query
    links_curves.py     from that, recall and cost against the stop
    made_up_filters.py  the same for a walk among a filter's points
    watch.py            what updates have done to the points near a sample's queries
    balls.py            which of those queries a new point is near
    whole_graph.py      every point's neighbours at once

`tune`, which both twins share:

    budgets.py          the paper's k0 and k1 for a recall
    trial.py            tries one search on stored points

`measure`, which every backend shares:

    measuring.py        a search's recall and speed, beside the exact search's

Both `recall=` and `tune`:

    copies.py           tells a stored point's copies from its other neighbours
    margin.py           the recall that a sample can certify
"""
