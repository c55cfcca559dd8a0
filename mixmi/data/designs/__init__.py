"""The layout of the rows: groups, waves, cohorts and the sample."""
