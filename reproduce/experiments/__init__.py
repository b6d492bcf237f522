"""Experiments compute data frames and draw nothing. Each returns its frames by name."""
