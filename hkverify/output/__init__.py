"""Every table, plot, summary and output folder."""
