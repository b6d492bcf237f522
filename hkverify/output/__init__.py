"""Every table, plot, summary and output folder."""

from hkverify.output import verdicts  # noqa: F401 (registers with `presentation`)
