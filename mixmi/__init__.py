"""Multiple imputation of surveys from Bayesian mixture models."""

from mixmi import datasets, distributions, models
from mixmi.analysis.pooling import pool
from mixmi.data.amputation import ampute
from mixmi.data.designs import Longitudinal, Multilevel, Refreshment
from mixmi.data.encoding import encode
from mixmi.data.reshaping import to_long, to_wide
from mixmi.data.rules import Rules
from mixmi.data.sampling import Sampling
from mixmi.files.reading import read
from mixmi.holding_out import holdout
from mixmi.imputations import Imputations
from mixmi.imputing import impute, load
from mixmi.sensitivity_analysis import sensitivity
from mixmi.verdict import ConvergenceWarning

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Imputations",
    "Longitudinal",
    "Multilevel",
    "Refreshment",
    "Rules",
    "Sampling",
    "ampute",
    "datasets",
    "distributions",
    "encode",
    "holdout",
    "impute",
    "load",
    "models",
    "pool",
    "read",
    "sensitivity",
    "to_long",
    "to_wide",
]
