"""Finds the settings that reach a recall. Only targets.py needs the compiled modules.

targets.py   the ladder's slack for each k and recall target
budgets.py   `tune`: the paper's k0 and k1 for a recall
trial.py     a sample of queries with its exact answers, which both use
"""
