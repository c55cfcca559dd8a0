"""The functions that a formula may call, and their arguments."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """A function that works value by value, and the numbers of arguments that it takes."""

    apply: Callable[..., Any]
    fewest: int = 1
    most: int = 1


ELEMENTWISE = {
    "log": Function(lambda x, base=np.e: np.log(x) / np.log(base), 1, 2),
    "log1p": Function(np.log1p),
    "log2": Function(np.log2),
    "log10": Function(np.log10),
    "exp": Function(np.exp),
    "sqrt": Function(np.sqrt),
    "abs": Function(np.abs),
    "minimum": Function(lambda *x: functools.reduce(np.minimum, x), 2, 100),
    "maximum": Function(lambda *x: functools.reduce(np.maximum, x), 2, 100),
    "round": Function(lambda x, digits=0: np.round(x * 10.0**digits) / 10.0**digits, 1, 2),
}
# These depend on the observed values' mean and standard deviation.
MOMENTS = ("center", "scale", "mean", "sd")
_SPLINE_OPTIONS = ("lower_bound", "upper_bound", "Boundary.knots")
# Each basis's options, in the order in which they may be given without names.
BASES = {
    "C": (),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", *_SPLINE_OPTIONS, "intercept"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "ns": ("df", "knots", "intercept", "Boundary.knots"),
}
# These are written out with operators.
SHORTHANDS = {"I": 1, "offset": 1, "square": 1, "power": 2}
SYNONYMS = {"factor": "C", "as.factor": "C", "standardize": "scale", "std": "sd"}
SYNONYMS |= {"pmin": "minimum", "min": "minimum", "pmax": "maximum", "max": "maximum"}
SYNONYMS |= {"absolute": "abs"}
KNOWN = (*SHORTHANDS, *ELEMENTWISE, *MOMENTS, *BASES)


def function_named(written: str) -> str:
    """Return the one name of a function that has several, such as np.log and log."""
    name = written.removeprefix("np.").removeprefix("numpy.")
    return SYNONYMS.get(name, name)
