"""The additive pattern mixture model."""

from collections.abc import Mapping, Sequence

import numpyro
import numpyro.distributions as dist

from mixmi.distributions import LogitChain, chain_terms, pattern_equations
from mixmi.encoded import Encoded


def additive_pattern_mixture(
    data: Encoded, equations: Mapping[str, Sequence[str]] | None = None, scale: float = 2.5
) -> None:
    """The response first, and the answers given it (Si, Reiter and Hillygus 2016, equation 3.5).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Refreshment` design of two waves.
    equations : dict, optional
        As in `additive_nonignorable`. By default ``W1`` depends on ``X``; ``Y1`` on ``X`` and
        ``W1``; and ``Y2`` on ``X``, ``Y1`` and ``W1``.
    scale : float
        The standard deviation of the coefficients' prior.

    Notes
    -----
    The paper calls the parts of ``coefs`` omega, delta and gamma.
    """
    terms = chain_terms(data, pattern_equations(data, equations))
    coefs = numpyro.sample("coefs", dist.Normal(0.0, scale).expand([len(terms)]).to_event(1))
    with numpyro.plate("rows", data.num_rows):
        numpyro.sample("answers", LogitChain(coefs, terms, data), obs=data.codes)
