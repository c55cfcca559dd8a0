"""Small surveys to try things on."""

from mixmi.datasets.simulated import schools, voters
from mixmi.datasets.surveys import earnings, nhanes, wages

__all__ = ["earnings", "nhanes", "schools", "voters", "wages"]
