"""Multiple imputation of surveys from Bayesian mixture models."""

from mixmi import datasets, distributions, models
from mixmi.analysis.pooling.rubin import pool
from mixmi.api.holding_out import holdout
from mixmi.api.imputing import impute, load
from mixmi.api.sensitivity import sensitivity
from mixmi.data.designs.declared import Longitudinal, Multilevel, Refreshment, Sampling
from mixmi.data.designs.reshaping import to_long, to_wide
from mixmi.data.encoding import encode
from mixmi.data.rules.declared import Rules
from mixmi.data.survey.amputation import ampute
from mixmi.io.reading.tables import read
from mixmi.reporting.convergence import ConvergenceWarning
from mixmi.results.imputations import Imputations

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
