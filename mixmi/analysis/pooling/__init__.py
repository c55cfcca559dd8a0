"""Rubin's rules and pooled tests, for the results of any library that has a reader."""
