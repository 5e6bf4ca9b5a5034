"""Finds the settings that reach a recall.

`recall=`, which needs the compiled modules:

    targets.py          an index's calibration: when it is made, and a plan for each k and target
    tiers.py            which samples serve which k
    sample.py           queries with their true neighbours
    ladder_replay.pyx   what the ladder would find at each slack, without searching
    ladder_curves.py    from that, recall against slack
    caution.py          which queries get less slack

`tune`, which both twins share:

    budgets.py          the paper's k0 and k1 for a recall
    trial.py            tries one search on stored points

Both:

    copies.py           tells a stored point's copies from its other neighbours
    margin.py           the recall that a sample can certify
"""
