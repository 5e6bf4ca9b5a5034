"""Learns the links' setting from the queries that come, by *auditing* a few of them exactly.

learner.py   owns what has been learned: a lesson for each k
lesson.py    the latest audits for one k, the setting that they certify, and when to audit
audit.py     one query's exact answer, and what its walk would have needed
marks.py     whether the answers that were audited fell short of their target
drift.py     whether the latest queries are still like the audited ones

Any number of threads may use these, and none takes a lock, so a fork or a signal handler finds
none held. What is derived is replaced whole. A race can only lose a count, or repeat some work.
"""
