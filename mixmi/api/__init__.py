"""The calls that make imputations, and the choice of a model."""
