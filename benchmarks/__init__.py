"""Measurements of pdci beside its peers. `python -m benchmarks --help` lists them."""
