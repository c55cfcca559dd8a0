"""Small surveys to try things on."""

from mixmi.datasets.surveys import earnings, nhanes

__all__ = ["earnings", "nhanes"]
