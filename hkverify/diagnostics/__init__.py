"""Each reason to doubt a result, with its threshold and its text side by side.

`caveat.py` lists the reasons' codes, by the module that has each.
"""
