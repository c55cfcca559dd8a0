"""The model that is sampled: the one that was named, with any regressions added."""

import contextlib
import functools

import jax

from mixmi.encoded import Encoded
from mixmi.inference.tracing.sites import Model, placeholder, sample_sites, trace_model
from mixmi.models import with_terms


def whole_model(model: Model, data: Encoded) -> Model:
    """Add the data's regressions to a mixture, unless it has sites for them already."""
    if not data.regressions or _holds_outcomes(model, data):
        return model
    return functools.partial(with_terms, mixture=model)


def _holds_outcomes(model: Model, data: Encoded) -> bool:
    kinds: list[str | None] = []

    def run(data: Encoded) -> None:
        sites = sample_sites(trace_model(model, data, {}, placeholder))
        kinds.extend(site.holds for site in sites.values())

    with contextlib.suppress(jax.errors.JAXTypeError):  # The driver explains that fault.
        jax.eval_shape(run, data)
    return "outcomes" in kinds
