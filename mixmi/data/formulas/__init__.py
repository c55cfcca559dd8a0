"""Regression formulas as text. They are parsed and interpreted, and never run as code."""
