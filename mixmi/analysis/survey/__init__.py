"""Design-based estimates from completed frames: means, shares, quantiles and regressions."""
