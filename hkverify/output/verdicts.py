"""The text and the picture of a `Check`."""
