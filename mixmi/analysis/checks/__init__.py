"""Checks of imputations: against replicates, hidden answers and refreshment samples."""
