"""Each reason to doubt a result: one function, with its threshold above it and its text inside.

`caveat.py` lists the reasons' codes, by the module that has each.
"""
