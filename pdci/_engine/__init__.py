"""The store with its search structures.

engine.py     all-or-nothing updates, and structures that are built on demand
rebuilds.py   when a structure is built again rather than patched
tuning.py     sizes that affect speed and never an exact result
"""
