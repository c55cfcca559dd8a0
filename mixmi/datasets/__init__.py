"""Small surveys to try things on."""

from mixmi.datasets.surveys import nhanes

__all__ = ["nhanes"]
