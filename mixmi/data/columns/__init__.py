"""Typed columns: what each is, and its values as codes."""
