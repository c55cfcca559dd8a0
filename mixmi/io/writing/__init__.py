"""Imputations written so that other programs read them back the same."""
