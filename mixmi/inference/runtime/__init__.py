"""Many chains from start to finish: lengths, pilots, EM, clusters and journals."""
