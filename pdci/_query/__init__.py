"""Runs checked queries.

structures.py  the stored rows, with the search structures over them
searcher.pyx   a query's plan, and one thread's working memory, which picks the route
subsets.py     a query's filters as a set of slots
batches.py     lends each thread a searcher, and shares out a batch
"""
