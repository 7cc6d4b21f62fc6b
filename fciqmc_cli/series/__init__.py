"""Several results together: scans, their fits, and sums."""
