"""Multiple imputation of surveys from Bayesian mixture models."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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

# Each name is imported at its first use, from this module.
_HOMES = {
    "ConvergenceWarning": "reporting.convergence",
    "Imputations": "results.imputations",
    "Longitudinal": "data.designs.declared",
    "Multilevel": "data.designs.declared",
    "Refreshment": "data.designs.declared",
    "Rules": "data.rules.declared",
    "Sampling": "data.designs.declared",
    "ampute": "data.survey.amputation",
    "encode": "data.encoding",
    "holdout": "api.holding_out",
    "impute": "api.imputing",
    "load": "api.imputing",
    "pool": "analysis.pooling.rubin",
    "read": "io.reading.tables",
    "sensitivity": "api.sensitivity",
    "to_long": "data.designs.reshaping",
    "to_wide": "data.designs.reshaping",
}

if not TYPE_CHECKING:  # A type checker would take it to allow any name.

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(importlib.import_module(f"mixmi.{_HOMES[name]}"), name)
            return globals()[name]
        if name in (*__all__, "encoded", "sklearn"):
            return importlib.import_module(f"mixmi.{name}")
        raise AttributeError(f"module 'mixmi' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__"})
