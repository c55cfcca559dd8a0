"""The models with their papers' own structure and priors."""

import functools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from mixmi.models.additive_nonignorable import additive_nonignorable
from mixmi.models.additive_pattern_mixture import additive_pattern_mixture
from mixmi.models.blc import blc
from mixmi.models.blpm import blpm
from mixmi.models.bmlc import bmlc
from mixmi.models.bmlm import bmlm
from mixmi.models.dependent_blpm import dependent_blpm
from mixmi.models.dlc import dlc
from mixmi.models.dpmpm import dpmpm
from mixmi.models.hcmm_ld import hcmm_ld
from mixmi.models.hdpmpm import hdpmpm
from mixmi.models.mllc import mllc
from mixmi.models.selection_dpmpm import selection_dpmpm


class Paper(NamedTuple):
    """A model's source, and the ``arguments`` that give the model as it is stated there.

    ``variants`` are other values that the source uses too. ``caveat`` says what no argument
    can match.
    """

    model: Callable[..., None]
    source: str
    place: str
    arguments: Mapping[str, Any]
    variants: Mapping[str, tuple[Any, ...]] = MappingProxyType({})
    caveat: str = ""


SI, VIDOTTO, ARTICLE = "Si 2012", "Vidotto 2018", "Si, Reiter and Hillygus 2016"
_VIDOTTO = {"weight_prior": "paper", "item_prior": 0.01}
_TWO_LEVELS = _VIDOTTO | {"num_classes": "pilot", "num_factors": 0}
_UNIFORM = {"centred": False, "item_prior": 1.0}
_SPECIAL_CASES = {"mechanism": ("mar", "hausman_wise")}
_FIXED_COUNTS = (
    "the class weights' prior is fixed in advance, where the thesis raises it until every class "
    "stays occupied"
)
_PAPERS = (
    Paper(
        additive_nonignorable,
        "Deng 2012",
        "chapters 2 and 3",
        {"scale": 100.0},
        _SPECIAL_CASES,
        "the coefficients have normal priors, where the thesis has flat ones",
    ),
    Paper(
        additive_pattern_mixture,
        ARTICLE,
        "equation 3.5",
        {},
        caveat="the coefficients' normal priors are mixmi's, as the paper gives none",
    ),
    Paper(
        blc,
        VIDOTTO,
        "chapter 3",
        _VIDOTTO | {"min_classes": 1},
        {"item_prior": (0.05,)},
        _FIXED_COUNTS,
    ),
    Paper(blpm, ARTICLE, "section 4", _UNIFORM, {"depends": ("later", "none")}),
    Paper(
        bmlc,
        VIDOTTO,
        "chapter 4",
        _TWO_LEVELS | {"shared": False},
        {"item_prior": (0.05,)},
        _FIXED_COUNTS,
    ),
    Paper(
        bmlm,
        VIDOTTO,
        "chapter 5",
        _TWO_LEVELS | {"persistent": False, "by_wave": False},
        {"item_prior": (0.05,), "sticky": (False,)},
        _FIXED_COUNTS,
    ),
    Paper(dependent_blpm, SI, "sections 4.5.1 and 4.6", _UNIFORM, {"depends": ("none",)}),
    Paper(dlc, VIDOTTO, "section 2.3.3", {"smoothing": 0.0}),
    Paper(dpmpm, SI, "chapter 2", {"item_prior": 1.0}),
    Paper(
        hcmm_ld,
        "Murray and Reiter 2016",
        "section 3",
        {
            "num_classes": (15, 90, 60),
            "item_prior": "paper",
            "effect_variance": 10.0,
            "precision_rate": 0.5,
            "intercept_scale": 1.0,
            "min_variance": 0.0,
            "reference_levels": True,
            "standardise": True,
        },
        {"item_prior": (1.0,)},
    ),
    Paper(
        hdpmpm,
        SI,
        "appendix A",
        {"item_prior": 1.0, "num_factors": 0},
        caveat="the two concentrations' gamma priors are mixmi's, as the thesis gives none",
    ),
    Paper(mllc, VIDOTTO, "section 2.3.1", {"smoothing": 0.0}),
    Paper(
        selection_dpmpm,
        SI,
        "chapter 3",
        {"scale": 2.5, "repeats": False, "item_prior": 1.0},
        _SPECIAL_CASES | {"link": ("probit",), "prior": ("lasso",)},
    ),
)
PAPERS = {paper.model.__name__: paper for paper in _PAPERS}


def published(name: str) -> Callable[..., None]:
    """Return a model with its paper's structure and priors, in place of mixmi's defaults.

    Use it to reproduce a paper or to compare with its software. The defaults usually keep more of
    the data's associations. A run's summary cites the paper, and lists where the run departs
    from it.

    Parameters
    ----------
    name : str
        ``"dpmpm"``, ``"blc"``, ``"mllc"``, ``"dlc"`` or ``"hcmm_ld"`` for independent rows;
        ``"hdpmpm"`` or ``"bmlc"`` for groups; ``"bmlm"`` for a panel; and
        ``"additive_nonignorable"``, ``"additive_pattern_mixture"``, ``"selection_dpmpm"``,
        ``"blpm"`` or ``"dependent_blpm"`` for refreshment samples.

    Returns
    -------
    functools.partial
        The model of that name, with the paper's arguments as its ``keywords``. Another
        ``functools.partial`` overrides them.

    Raises
    ------
    ValueError
        If no published model has that name.

    Examples
    --------
    >>> published("dpmpm").keywords
    {'item_prior': 1.0}
    """
    if not isinstance(name, str):
        raise TypeError(f"published takes a model's name, such as 'dpmpm', not {name!r}.")
    if name not in PAPERS:
        ours = name in ("factor_mixture", "tilted_blpm", "with_terms")
        fault = "is mixmi's own model, and has no paper" if ours else "is not a model's name"
        raise ValueError(f"{name!r} {fault}. The published models are {', '.join(PAPERS)}.")
    return functools.partial(PAPERS[name].model, **PAPERS[name].arguments)
