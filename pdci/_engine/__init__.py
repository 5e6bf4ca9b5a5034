"""The store with its search structures.

engine.py     all-or-nothing updates, and structures that are built on demand
rebuilds.pyx  when a structure is built again rather than patched, and when queries can wait
tuning.py     sizes that affect speed and never an exact result
"""
