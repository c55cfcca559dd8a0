"""The families and links of generalised linear models, by name.

A design-based variance uses no dispersion, so a quasi family is the family itself.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from mixmi.data.arguments import listed

Function = Callable[[Any], Any]
# Fitted probabilities and rates stay this far from their limits.
TINY = 1e-13


class Link(NamedTuple):
    """The linear predictor from the mean, the reverse, and the latter's slope given both."""

    predictor: Function
    mean: Function
    slope: Callable[[Any, Any], Any]


def _probability(values: Any) -> Any:
    return np.clip(values, TINY, 1 - TINY)


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: eta, lambda eta, mu: np.ones_like(mu)),
    "log": Link(np.log, np.exp, lambda eta, mu: mu),
    "inverse": Link(np.reciprocal, np.reciprocal, lambda eta, mu: -(mu**2)),
    "logit": Link(
        lambda mu: np.log(mu / (1 - mu)),
        lambda eta: _probability(1 / (1 + np.exp(-eta))),
        lambda eta, mu: mu * (1 - mu),
    ),
    "probit": Link(
        lambda mu: scipy.special.ndtri(mu),
        lambda eta: _probability(scipy.special.ndtr(eta)),
        lambda eta, mu: np.maximum(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), TINY),
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: _probability(-np.expm1(-np.exp(eta))),
        lambda eta, mu: (mu - 1) * np.log1p(-mu),
    ),
}


class Distribution(NamedTuple):
    """The variance function; the quasi log-likelihood of (y, mean); the outcomes; the links.

    The first link is the default, and the canonical one.
    """

    variance: Function
    log_likelihood: Callable[[Any, Any], Any]
    limits: tuple[float, float]
    links: tuple[str, ...]


DISTRIBUTIONS = {
    "gaussian": Distribution(
        np.ones_like,
        lambda y, mu: -((y - mu) ** 2) / 2,
        (-np.inf, np.inf),
        ("identity", "log", "inverse"),
    ),
    "binomial": Distribution(
        lambda mu: mu * (1 - mu),
        lambda y, mu: y * np.log(mu) + (1 - y) * np.log1p(-mu),
        (0, 1),
        ("logit", "probit", "cloglog", "log", "identity"),
    ),
    "poisson": Distribution(
        lambda mu: mu, lambda y, mu: y * np.log(mu) - mu, (0, np.inf), ("log", "identity")
    ),
    "gamma": Distribution(
        np.square, lambda y, mu: -y / mu - np.log(mu), (0, np.inf), ("inverse", "log", "identity")
    ),
}


class Family:
    """A distribution with a link."""

    def __init__(self, family: Any, link: Any) -> None:
        self.name = str(family).lower().removeprefix("quasi").lstrip("-_ ")
        if self.name not in DISTRIBUTIONS:
            raise ValueError(
                f"family must be one of the names {listed(DISTRIBUTIONS)}, 'quasibinomial' or "
                f"'quasipoisson', not {family!r}."
            )
        self.variance, self.log_likelihood, self.limits, links = DISTRIBUTIONS[self.name]
        self.link_name = links[0] if link is None else str(link).lower()
        if self.link_name not in links:
            raise ValueError(f"link must be one of {listed(links)} for {family!r}, not {link!r}.")
        self.link, self.canonical = LINKS[self.link_name], self.link_name == links[0]

    def score(self, y: Any, eta: Any) -> Any:
        """Return each row's derivative of the log-likelihood in its linear predictor."""
        mu = self.link.mean(eta)
        if self.canonical:
            return mu - y if self.name == "gamma" else y - mu
        return (y - mu) * self.link.slope(eta, mu) / self.variance(mu)

    def information(self, eta: Any) -> Any:
        """Return each row's expected information on its linear predictor."""
        mu = self.link.mean(eta)
        return self.link.slope(eta, mu) ** 2 / self.variance(mu)

    def at_limit(self, y: Any, eta: Any, within: float = 1e-9) -> Any:
        """Return the rows that are fitted exactly, which takes an infinite linear predictor."""
        limits = {"identity": (), "inverse": (), "log": (0,)}.get(self.link_name, (0, 1))
        unit = 1 if self.name == "binomial" else np.abs(y).mean() or 1
        return np.isin(y, limits) & (np.abs(y - self.link.mean(eta)) < within * unit)
