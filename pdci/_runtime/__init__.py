"""Threads, signals and optional imports.

lock.pyx      many readers or one writer
workers.py    shares a batch among threads
signals.pxd   lets a loop without the GIL stop at Ctrl-C
extras.py     turns a missing optional library into an install command
unbuilt.py    stands in for the fast path when nothing is compiled
"""
