"""Every table, plot, summary and output folder. Units are converted here alone.

`styles.py` says how each kind of estimate is shown.
"""
