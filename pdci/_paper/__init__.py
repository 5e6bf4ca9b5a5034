"""What the paper's procedures, in _core.pyx and reference.py, stand on.

arithmetic.py      the one order of summation, which makes the twins equal bit for bit
directions.py      the simple indices' unit directions
simple_index.pyx   one simple index: a list of short sorted blocks
scan.pyx           the walk's candidates, found by one vector pass
"""
