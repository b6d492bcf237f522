"""What a run can observe, and the estimates that come of it."""
