"""Where a model holds the data: one part for the rows and, under a design, one for the groups."""

from typing import NamedTuple

from mixmi.distributions.groups import Spread
from mixmi.encoded import Encoded
from mixmi.inference.tracing.sites import ModelError, Site, Sites


class Part(NamedTuple):
    """The plate of one unit of analysis, and the sites of ours that hold its columns.

    ``answers`` holds all its categorical items, and ``scores`` all its continuous columns. Where
    either is None, plain sites must hold those columns. ``shape`` is the rows' or the groups'
    number, and a panel's rows have the waves too.
    """

    answers: str | None
    scores: str | None
    plate: str
    shape: tuple[int, ...]


def find_parts(sites: Sites, data: Encoded) -> list[Part]:
    """Return the parts, or refuse a model that does not hold the data as the driver needs."""
    if data.groups and not _plates(sites, len(data.groups.codes)):
        raise ModelError(
            "The model ignores the design: no site has obs=data.groups.codes, or is a class in a "
            f"plate of the {'people. Use bmlm' if data.num_waves else 'groups. Use bmlc or hdpmpm'}"
            ", or leave the design out."
        )
    parts = [_part(sites, data, "data", "rows")]
    if data.groups:
        preferred = parts[0].plate if data.num_waves else "groups"
        parts.append(_part(sites, data.groups, "data.groups", preferred))
        if any(site.kind is Spread for site in sites.values()) and parts[1].plate != "groups":
            raise ModelError(f"Name the plate {parts[1].plate!r} 'groups', as `members` expects.")
    if data.tied_constants and not parts[1].answers:
        raise ModelError(
            "The model cannot obey the rules on the groups' columns: one Items must observe "
            "data.groups.codes."
        )
    for name, site in sites.items():
        if site.holds == "scores" and name not in [part.scores for part in parts]:
            raise ModelError(
                f"Site {name!r} must be the only one for its continuous columns, latent and "
                "unscaled, with their bounds as they are, in the plate of their answers."
            )
    return parts


def _plates(sites: Sites, size: int) -> list[str]:
    """Return the plates of that size which could run over units, those with a class first.

    A plate of classes or items may have the size by chance, but holds no latent class.
    """
    discrete = [site for site in sites.values() if site.fn.support.is_discrete]
    candidates = [site for site in discrete if not site.observed]
    candidates += [site for site in sites.values() if site.observed or site.holds]
    names = [plate.name for site in candidates for plate in site.plates if plate.size == size]
    named = [plate for site in sites.values() for plate in site.plates if plate.name == "groups"]
    return names + [plate.name for plate in named if plate.size == size]


def _part(sites: Sites, data: Encoded, label: str, preferred: str) -> Part:
    answers = _answers(sites, data, label)
    plates = _plates({answers: sites[answers]} if answers else sites, len(data.codes))
    if data.only_regressions:
        return Part(None, None, preferred, data.codes.shape[:-1])
    if not plates:
        raise ModelError(
            f"The model needs a plate of size len({label}.codes), with the sites that observe the "
            f"data inside it: with numpyro.plate({preferred!r}, len({label}.codes))."
        )
    plate = preferred if preferred in plates else plates[0]
    _check_rules(sites, answers, data)

    def holds_scores(site: Site) -> bool:
        usable = site.holds == "scores" and site.kind is not None and not site.observed
        return (
            usable and [p.name for p in site.plates] == [plate] and site.base.bounds is data.bounds
        )

    scores = next((name for name, site in sites.items() if holds_scores(site)), None)
    return Part(answers, scores, plate, data.codes.shape[:-1])


def _check_rules(sites: Sites, answers: str | None, data: Encoded) -> None:
    fn = sites[answers].base if answers else None
    if getattr(fn, "restricted", False):
        return
    if data.samples and data.samples.conditions is not None:
        remedy = "one of the distributions for refreshment samples, as in tilted_blpm"
    elif data.possible and not getattr(fn, "truncation", None):
        examples = "bmlc and hdpmpm" if data.groups else "factor_mixture, blc, dpmpm and hcmm_ld"
        remedy = "an ItemSeries" if data.num_waves else f"given data.possible, as in {examples}"
    else:
        return
    raise ModelError(
        f"The model cannot obey the rules: {f'site {answers!r}' if answers else 'its answers'} "
        f"must be {remedy}."
    )


def _answers(sites: Sites, data: Encoded, label: str) -> str | None:
    """Return the site of ours that observes all the unit's items."""
    holders = {name: site for name, site in sites.items() if site.holds == "answers"}
    names = [name for name, site in holders.items() if site.observed and site.value is data.codes]
    if not names:
        return None
    if len(names) > 1:
        raise ModelError(f"Only one site may have obs={label}.codes; the model has {names}.")
    site, family = sites[names[0]], type(sites[names[0]].base).__name__
    if site.kind is None or [plate.size for plate in site.plates] != [len(data.codes)]:
        raise ModelError(
            f"Site {names[0]!r} must be unmasked and unscaled, in one plate of size "
            f"len({label}.codes). {family} sums out the missing values by itself."
        )
    if site.base.event_dim != data.codes.ndim - 1:
        wanted = "an ItemSeries" if data.num_waves else "an Items"
        raise ModelError(f"Under this design, site {names[0]!r} must be {wanted}, not {family}.")
    if site.base.levels != data.levels:
        raise ModelError(f"Site {names[0]!r} must be given {label}.levels as its levels.")
    return names[0]
