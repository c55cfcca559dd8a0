"""Constraints: impossible combinations, follow-up questions and derived columns."""
