"""The Bayesian mixture latent Markov model."""

from typing import Literal

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import (
    ItemDirichlet,
    Items,
    ItemSeries,
    Normals,
    NormalSeries,
    markov_path,
)
from mixmi.encoded import Encoded


def bmlm(
    data: Encoded,
    num_classes: int | tuple[int, int] | Literal["pilot"] | None = None,
    persistent: bool = True,
    by_wave: bool = True,
    weight_prior: tuple[float, float] | Literal["paper"] = (10.0, 0.25),
    item_prior: float | None = None,
    num_factors: int | None = None,
    sticky: bool = True,
) -> None:
    """Latent classes of people, each with a hidden Markov chain (Vidotto 2018, chapter 5).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Longitudinal` design.
    num_classes : int, two ints or "pilot", optional
        L classes of people, with K states each. By default they follow from the file's size. With
        ``"pilot"`` they are the most that a pilot run occupies, as in the thesis.
    persistent : bool
        An answer may repeat the last one, and a continuous column follows its last value. Not in
        the thesis.
    by_wave : bool
        Each wave may shift every column, so that trends stay. Not in the thesis.
    weight_prior : two floats or "paper"
        The Dirichlet count of each class, and of each move between states. Staying counts K times
        as much. The thesis takes the number of free parameters within one class or state.
    item_prior : float, optional
        The Dirichlet count of each level in each class or state. The thesis takes 0.01 to 0.05. By
        default 0.05 for the constant items; and 0.1, or less for rare levels, for the others.
    num_factors : int, optional
        Shared normal factors that correlate the continuous columns within a class. By default one
        less than there are such columns, and at most 5. The thesis has none.
    sticky : bool
        Without it, staying in a state counts as much as a move, as in the thesis's second study.

    Notes
    -----
    The thesis calls the sites omega (``weights``), lambda (``person_probs``), nu (``initial``), xi
    (``transitions``), phi (``item_probs``), w (``w``) and s (``states``).
    """
    people, size = data.groups, data.num_parameters
    if people is None or not data.num_waves:
        raise ValueError("bmlm needs a panel: pass design=mixmi.Longitudinal(unit=..., time=...).")
    if num_classes is None and not data.fitted:
        num_classes = data.defaults.panel_classes()
    elif num_classes is None or num_classes == "pilot":
        num_classes = data.num_classes("w", 1, 10, 20), data.num_classes("states", 1, 10, 20)
    num_w, num_s = data.class_sizes(num_classes, 2)
    if weight_prior == "paper":
        weight_prior = people.num_parameters + num_s * (size + num_s) - 1, size
    w_prior = data.defaults.class_counts(weight_prior[0], num_w)
    s_prior = data.defaults.class_counts(max(weight_prior[1], 1), num_s)
    staying = 1 + sticky * (num_s - 1) * np.eye(num_s)
    moves = data.defaults.class_counts(weight_prior[1] * staying, num_s)
    person_prior = 0.05 if item_prior is None else item_prior
    visit_prior = (
        data.defaults.level_counts(0.1, num_w * num_s) if item_prior is None else item_prior
    )

    weights = numpyro.sample("weights", dist.Dirichlet(w_prior))
    with numpyro.plate("classes", num_w):
        initial = numpyro.sample("initial", dist.Dirichlet(s_prior))
        transitions = numpyro.sample("transitions", dist.Dirichlet(moves).to_event(1))
        person_probs = numpyro.sample("person_probs", ItemDirichlet(person_prior, people.levels))
        ones = np.ones(people.num_amounts)
        person_centres = numpyro.sample("person_centres", dist.Normal(0.0, ones).to_event(1))
        person_precisions = numpyro.sample("person_precisions", dist.Gamma(ones, 0.1).to_event(1))

    items, series = {}, {}
    ones, zeros = np.ones(data.num_items), np.zeros(data.num_amounts)
    with numpyro.plate("all_states", num_w * num_s):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(visit_prior, data.levels))
        centres = numpyro.sample("centres", dist.Normal(zeros, 1.0).to_event(1))
        precisions = numpyro.sample("precisions", dist.Gamma(zeros + 1, 0.1).to_event(1))
        if persistent and data.num_items:
            keeping = dist.Beta(0.5 * ones, 0.5)
            items["persistence"] = numpyro.sample("persistence", keeping.to_event(1))
        if persistent and data.num_amounts:
            changing = dist.Gamma(zeros + 1, 0.01)
            series["slopes"] = numpyro.sample("slopes", dist.Uniform(zeros, 1.0).to_event(1))
            series["change_precisions"] = numpyro.sample("change_precisions", changing.to_event(1))
    with numpyro.plate("waves", data.num_waves):
        if by_wave and data.num_items:
            common = ItemDirichlet(2 * data.shares, data.levels)
            items["shocks"] = numpyro.sample("shocks", dist.Beta(0.5 * ones, 20.0).to_event(1))
            items["wave_table"] = numpyro.sample("wave_probs", common)
        if by_wave:
            shifts = dist.Normal(zeros, 0.5)
            series["wave_effects"] = numpyro.sample("wave_effects", shifts.to_event(1))
    rank = data.defaults.continuous_factors() if num_factors is None else num_factors
    effects = dist.Normal(0.0, 0.5).expand([rank, data.num_amounts])
    loadings = numpyro.sample("loadings", effects.to_event(2))

    with numpyro.plate("people", people.num_rows):
        w = numpyro.sample("w", dist.Categorical(weights))
        numpyro.sample("person_answers", Items(person_probs, w, people.levels), obs=people.codes)
        constant = Normals(person_centres, person_precisions, w, people.bounds)
        numpyro.sample("person_scores", constant)
        states = markov_path("states", initial, transitions, w, data)
        answers = ItemSeries(item_probs, states, data.levels, **items)
        numpyro.sample("answers", answers, obs=data.codes)
        factors = dist.Normal().expand([data.num_waves, rank]).to_event(2)
        series |= {"loadings": loadings, "factors": numpyro.sample("factors", factors)}
        numpyro.sample("scores", NormalSeries(centres, precisions, states, data.bounds, **series))
