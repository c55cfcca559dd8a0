"""What is known of a missing value: totals, bounds, ranges, and the columns that repeat others."""
