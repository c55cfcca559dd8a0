"""The models: plain NumPyro functions of one `mixmi.encode` result. Copy one and edit it."""

from mixmi.models.blc import blc
from mixmi.models.dpmpm import dpmpm

__all__ = ["blc", "dpmpm"]
