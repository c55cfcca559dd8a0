"""The sites that hold the data: one pair for the rows and, under a design, one for the groups."""

from typing import NamedTuple

from mixmi.distributions import (
    Attrition,
    FactorItems,
    Items,
    ItemSeries,
    LogitChain,
    Normals,
    NormalSeries,
    PatternItems,
    Regression,
    RepeatedItems,
    TiltedItems,
)
from mixmi.distributions.groups import Spread
from mixmi.encoded import Encoded
from mixmi.sampling.sites import ModelError, Site, Sites, UnmodelledAmountsError

_WITH_RESPONSES = (LogitChain, PatternItems, RepeatedItems, TiltedItems)


class Part(NamedTuple):
    """The sites of some answers and their amounts' scores, and the plate that holds them."""

    answers: str
    scores: str | None
    plate: str


def find_parts(sites: Sites, data: Encoded) -> list[Part]:
    """Return the parts, or refuse a model that does not hold the data as the driver needs."""
    if data.samples is not None:
        parts = [_part(sites, data, "data", (Items, *_WITH_RESPONSES), (Normals,))]
        users = (Attrition, LogitChain)
        if data.samples.assumed is not None and not any(s.kind in users for s in sites.values()):
            raise ModelError(
                "A sensitivity analysis needs a regression of the responses on the answers. Use "
                "selection_dpmpm or additive_nonignorable."
            )
    elif data.groups is None:
        parts = [_part(sites, data, "data", (Items, FactorItems), (Regression, Normals))]
    elif not any(site.observed and site.value is data.groups.codes for site in sites.values()):
        raise ModelError(
            "The model ignores the design: no site has obs=data.groups.codes. Use "
            f"{'bmlm' if data.num_waves else 'bmlc or hdpmpm'}, or leave the design out."
        )
    else:
        series = (ItemSeries,), (NormalSeries,)
        kinds = series if data.num_waves else ((Items,), (Regression, Normals))
        parts = [_part(sites, data, "data", *kinds)]
        parts.append(_part(sites, data.groups, "data.groups", (Items,), (Normals,)))
        if any(site.kind is Spread for site in sites.values()) and parts[1].plate != "groups":
            raise ModelError(f"Name the plate {parts[1].plate!r} 'groups', as `members` expects.")
    for name, site in sites.items():
        scores = isinstance(site.base, Regression | Normals | NormalSeries)
        if scores and name not in [part.scores for part in parts]:
            raise ModelError(
                f"Site {name!r} must be the only one for its amounts, latent and unscaled, with "
                "their bounds as they are, in the plate of their answers."
            )
    return parts


def _part(
    sites: Sites, data: Encoded, label: str, kinds: tuple[type, ...], scores_kinds: tuple[type, ...]
) -> Part:
    found = [name for name, site in sites.items() if site.observed and site.value is data.codes]
    if len(found) != 1:
        raise ModelError(
            f"The model needs exactly one site with obs={label}.codes, whose gaps are the ones to "
            f"impute; it has {found or 'none'}."
        )
    answers, family = sites[found[0]], kinds[0].__name__
    if answers.kind not in kinds or [p.size for p in answers.plates] != [len(data.codes)]:
        raise ModelError(
            f"Site {found[0]!r} must be a mixmi.distributions.{family}, unmasked and unscaled, in "
            f"one plate of size len({label}.codes). {family} sums out the gaps by itself."
        )
    if answers.base.levels != data.levels:
        raise ModelError(f"Site {found[0]!r} must be given {label}.levels as its levels.")

    if data.possible and getattr(answers.base, "truncation", None) is None:
        raise ModelError(
            f"The model cannot obey the rules: site {found[0]!r} must be an Items that is given "
            "data.possible, as in blc, dpmpm and hcmm_ld."
        )

    def holds_scores(site: Site) -> bool:
        usable = site.kind in scores_kinds and not site.observed and site.plates == answers.plates
        return usable and site.base.bounds is data.bounds

    scores = next((name for name, site in sites.items() if holds_scores(site)), None)
    if data.num_amounts and not scores:
        if not any(isinstance(site.base, scores_kinds) for site in sites.values()):
            raise UnmodelledAmountsError("The model has no site for continuous columns.")
        raise ModelError(
            f"The model needs a latent, unscaled {scores_kinds[0].__name__} with {label}.bounds, "
            f"in the plate of {found[0]!r}."
        )
    return Part(found[0], scores, answers.plates[0].name)
