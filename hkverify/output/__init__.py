"""Every table, plot, summary and output folder. Units are converted here alone.

`styles.py` says how each kind of estimate is shown.
"""

# Importing these registers their functions with `presentation`.
from hkverify.output import spectra, styles, verdicts, wording  # noqa: F401
