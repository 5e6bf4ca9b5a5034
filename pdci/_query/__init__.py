"""Runs checked queries.

searcher.pyx   a query's plan, and one thread's working memory, which picks the route
batches.py     lends each thread a searcher, and shares out a batch
"""
