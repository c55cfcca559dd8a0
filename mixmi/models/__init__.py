"""The models: plain NumPyro functions of one `mixmi.encode` result. Copy one and edit it."""

from mixmi.models.blc import blc
from mixmi.models.dpmpm import dpmpm
from mixmi.models.hcmm_ld import hcmm_ld

__all__ = ["blc", "dpmpm", "hcmm_ld"]
