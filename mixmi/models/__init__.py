"""The models: plain NumPyro functions of one `mixmi.encode` result. Copy one and edit it."""

from mixmi.models.blc import blc
from mixmi.models.bmlc import bmlc
from mixmi.models.bmlm import bmlm
from mixmi.models.dpmpm import dpmpm
from mixmi.models.hcmm_ld import hcmm_ld
from mixmi.models.hdpmpm import hdpmpm

__all__ = ["blc", "bmlc", "bmlm", "dpmpm", "hcmm_ld", "hdpmpm"]
