"""The semiparametric selection model: latent classes, and a regression for who responds."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import (
    Attrition,
    ItemDirichlet,
    RepeatedItems,
    StickBreaking,
    selection_terms,
)
from mixmi.encoded import Encoded


def selection_dpmpm(
    data: Encoded,
    num_classes: int | None = None,
    link: str = "logit",
    prior: str = "cauchy",
    scale: float = 0.1,
    mechanism: str = "additive",
    repeats: bool = True,
    even_classes: bool = False,
    item_prior: float | None = None,
) -> None:
    """A `dpmpm` for all waves, and responses that depend on its answers (Si 2012, chapter 3).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Refreshment` design.
    num_classes : int, optional
        The truncation. By default it starts at 50 and doubles while the classes fill it.
    link : "logit" or "probit"
    prior : "cauchy", "normal" or "lasso"
        The slopes' prior. The lasso learns its scale, and pulls towards missing at random.
    scale : float
        The scale of the other two. The thesis takes 2.5 for the Cauchy and 1 for the normal. The
        default holds most of many slopes near zero, and its tails let the few large ones go.
    mechanism : "additive", "mar" or "hausman_wise"
        As in `additive_nonignorable`.
    repeats : bool
        A question asked again keeps its last answer with a learned chance. The thesis lacks this.
    even_classes : bool
        Give the classes Dirichlet weights that keep them filled, as `blc` does, in place of
        stick-breaking. Their number then follows from the file's size.
    item_prior : float, optional
        The Dirichlet count of each level in each class. The thesis takes 1. By default 0.25 on
        average, in proportion to the level's share.

    Notes
    -----
    The thesis calls the sites beta (``intercepts`` and ``slopes``), lambda squared (``penalty``)
    and W (``stayed``).
    """
    samples, terms = data.refreshment(), selection_terms(data, mechanism)
    if num_classes is None:
        by_size = even_classes and not data.fitted
        num_classes = data.defaults.refreshment_classes() if by_size else data.num_classes("z", 50)
    earlier = samples.earlier if repeats else ()

    if even_classes:
        weight_prior = dist.Dirichlet(np.full(num_classes, 10.0))
    else:
        concentration = numpyro.sample("concentration", dist.Gamma(0.25, 0.25))
        weight_prior = StickBreaking(concentration, num_classes)
    weights = numpyro.sample("weights", weight_prior)
    with numpyro.plate("classes", num_classes):
        counts = data.defaults.level_counts_by_share() if item_prior is None else item_prior
        item_probs = numpyro.sample("item_probs", ItemDirichlet(counts, data.levels))
    keeping = dist.Beta(1.0, 1.0).expand([sum(item >= 0 for item in earlier)])
    persistence = numpyro.sample("persistence", keeping.to_event(1))

    if prior == "cauchy":
        intercept_prior, slope_prior = dist.Cauchy(0.0, 10.0), dist.Cauchy(0.0, scale)
    elif prior == "normal":
        intercept_prior, slope_prior = dist.Normal(0.0, 1.0), dist.Normal(0.0, scale)
    elif prior == "lasso":
        penalty = numpyro.sample("penalty", dist.Gamma(1.0, 1.0))
        intercept_prior, slope_prior = dist.Normal(0.0, 1000**0.5), dist.Laplace(0.0, penalty**-0.5)
    else:
        raise ValueError(f"prior must be 'cauchy', 'normal' or 'lasso', not {prior!r}.")
    size = samples.num_waves - 1
    intercepts = numpyro.sample("intercepts", intercept_prior.expand([size]).to_event(1))
    slopes = numpyro.sample("slopes", slope_prior.expand([len(terms)]).to_event(1))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        items = RepeatedItems(item_probs, z, data.levels, persistence, earlier)
        answers = numpyro.sample("answers", items, obs=data.codes)
        responses = Attrition(intercepts, slopes, terms, answers, data, link)
        numpyro.sample("stayed", responses, obs=samples.stayed)
