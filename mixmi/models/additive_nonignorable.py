"""The additive nonignorable model."""

from collections.abc import Mapping, Sequence

import numpyro
import numpyro.distributions as dist

from mixmi.distributions import LogitChain, additive_equations, chain_terms
from mixmi.encoded import Encoded


def additive_nonignorable(
    data: Encoded,
    mechanism: str = "additive",
    equations: Mapping[str, Sequence[str]] | None = None,
    scale: float = 2.5,
) -> None:
    """A chain of logistic regressions, in which leaving depends on the unseen answer (Deng 2012).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Refreshment` design of two or three waves.
    mechanism : "additive", "mar" or "hausman_wise"
        A response depends on the earlier answers and its own wave's; on the former alone; or on
        the latter alone.
    equations : dict, optional
        Other terms for some equations, such as ``{"W1": ["X", "Y1", "Y2", "X:Y2"]}``. ``X`` stands
        for the constant items, ``Y1`` for wave 1's, and ``W1`` for the response at wave 2. By
        default they have every term that the design identifies, and no products with ``X``.
    scale : float
        The standard deviation of the coefficients' prior. The thesis's is flat.

    Notes
    -----
    The thesis calls the parts of ``coefs`` beta, gamma, alpha, theta and lambda. ArviZ has them
    by name, as ``coefficients``.
    """
    terms = chain_terms(data, additive_equations(data, mechanism, equations))
    coefs = numpyro.sample("coefs", dist.Normal(0.0, scale).expand([len(terms)]).to_event(1))
    with numpyro.plate("rows", data.num_rows):
        numpyro.sample("answers", LogitChain(coefs, terms, data), obs=data.codes)
