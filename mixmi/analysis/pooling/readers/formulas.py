"""The reference levels of categorical predictors, as patsy and formulaic record them."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any


def references(specifications: Iterable[Any], terms: Iterable[Any]) -> dict[str, Hashable]:
    """Return the levels of each predictor that have no coefficient of their own.

    Under treatment coding that is the reference level. Under any other coding it is all levels,
    and each of them does bear on what the coefficients mean.
    """
    names = ":" + ":".join(str(t[-1] if isinstance(t, tuple) else t) for t in terms) + ":"
    by_factor: dict[str, Hashable] = {}
    for specification in specifications:
        for factor, levels in _categorical(specification):
            form = ":{}[T.{}]:" if f":{factor}[T." in names else ":{}[{}]:"
            form = ":{}::{}:" if f":{factor}::" in names else form
            by_factor[factor] = tuple(
                str(level)
                for level in levels
                if not any(form.format(factor, text(level)) in names for text in (str, repr))
            )
    return by_factor


def _categorical(specification: Any) -> Iterator[tuple[str, Any]]:
    for factor, info in getattr(specification, "factor_infos", {}).items():  # patsy
        if info.categories is not None:
            yield factor.name(), info.categories
    for factor, (_, state) in getattr(specification, "encoder_state", {}).items():  # formulaic
        if "categories" in state:
            yield factor, state["categories"]
        for key, inner in state.items():  # pyfixest's i()
            if key.startswith("__contrasts_"):
                yield key.removeprefix("__contrasts_").removesuffix("__"), inner["categories"]
