"""Initial states. Each knows its overlap with a frozen Gaussian, and where that is large."""
