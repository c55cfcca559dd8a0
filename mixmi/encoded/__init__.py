"""The one positional argument of every model, and what a chain gives back."""

from mixmi.encoded.arrays import Completed, Encoded
from mixmi.encoded.refreshment import Completions, Samples

__all__ = ["Completed", "Completions", "Encoded", "Samples"]
