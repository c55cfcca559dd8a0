"""The regressions that are added to a mixture: from formulas, or found in the data."""
