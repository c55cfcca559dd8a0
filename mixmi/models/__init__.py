"""The models: plain NumPyro functions of one `mixmi.encode` result. Copy one and edit it."""

from mixmi.models.additive_nonignorable import additive_nonignorable
from mixmi.models.additive_pattern_mixture import additive_pattern_mixture
from mixmi.models.blc import blc
from mixmi.models.blpm import blpm
from mixmi.models.bmlc import bmlc
from mixmi.models.bmlm import bmlm
from mixmi.models.dependent_blpm import dependent_blpm
from mixmi.models.dlc import dlc
from mixmi.models.dpmpm import dpmpm
from mixmi.models.factor_mixture import factor_mixture
from mixmi.models.hcmm_ld import hcmm_ld
from mixmi.models.hdpmpm import hdpmpm
from mixmi.models.mllc import mllc
from mixmi.models.published import published
from mixmi.models.selection_dpmpm import selection_dpmpm
from mixmi.models.tilted_blpm import tilted_blpm
from mixmi.models.with_terms import with_terms

__all__ = [
    "additive_nonignorable",
    "additive_pattern_mixture",
    "blc",
    "blpm",
    "bmlc",
    "bmlm",
    "dependent_blpm",
    "dlc",
    "dpmpm",
    "factor_mixture",
    "hcmm_ld",
    "hdpmpm",
    "mllc",
    "published",
    "selection_dpmpm",
    "tilted_blpm",
    "with_terms",
]
