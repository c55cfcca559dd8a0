"""Compiled programs: their cache, and the threads and devices that run them."""
