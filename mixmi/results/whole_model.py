"""The model that is sampled: the one that was named, with any regressions added."""

import contextlib
import functools
from collections.abc import Collection

import jax

from mixmi.encoded import Encoded
from mixmi.inference.tracing.sites import Model, Sites, placeholder, sample_sites, trace_model
from mixmi.models import with_terms


def whole_model(model: Model, data: Encoded) -> Model:
    """Add the data's regressions to a mixture, unless it has sites for them already."""
    if not data.regressions or any(s.holds == "outcomes" for s in _sites(model, data).values()):
        return model
    return functools.partial(with_terms, mixture=model)


def takes_long_form(model: Model, data: Encoded) -> bool:
    """Whether the model, on data in long form, has a site for the groups of every level."""
    try:
        plates = {plate.name for site in _sites(model, data).values() for plate in site.plates}
    except Exception:  # A model for another layout may fail in any way.
        return False
    return all(grouping.name in plates for grouping in data.groupings if not grouping.of_waves)


def has_sites(model: Model, data: Encoded, names: Collection[str]) -> bool:
    """Whether the model samples all these sites."""
    return not names or _sites(model, data).keys() >= {*names}


def _sites(model: Model, data: Encoded) -> Sites:
    """Return the model's sites, to read their kinds and plates but not their values."""
    sites: Sites = {}

    def run(data: Encoded) -> None:
        sites.update(sample_sites(trace_model(model, data, {}, placeholder)))

    with contextlib.suppress(jax.errors.JAXTypeError):  # The driver explains that fault.
        jax.eval_shape(run, data)
    return sites
