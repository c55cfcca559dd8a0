"""The model of the training rows, and the expected values of other rows' missing cells."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixmi.data.columns.lattice import nearest
from mixmi.data.columns.scores import cuts
from mixmi.data.decoding import keeper
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.inference.runtime.driver import sample
from mixmi.inference.runtime.journal import Journal
from mixmi.inference.runtime.runs import Settings
from mixmi.models import blc, hcmm_ld
from mixmi.sklearn.conditioning import Draw, Floats, conditional
from mixmi.sklearn.features import Feature

MIN_VARIANCE = 2e-4
# Empty rows, which leave the posterior as it is, round the size up so that folds share a program.
SIZES_A_DOUBLING = 16
# A block of rows has arrays of about so many numbers.
BLOCK = 2**20
# A column's mean is taken over so many evenly spaced quantiles of its score.
QUANTILES = ndtri((np.arange(64) + 0.5) / 64)


class Scale(NamedTuple):
    """A modelled column's place, its sorted values, and the scores at which they start."""

    at: int
    values: Floats
    cuts: Floats

    def codes(self, numbers: Floats) -> np.ndarray:
        """Return the position of the nearest value, or -1."""
        own = numbers[:, self.at]
        return np.where(np.isnan(own), -1, nearest(self.values, own))


class Fitted(NamedTuple):
    """The draws, and the columns that they hold as ``items`` and as ``scores``."""

    draws: list[Draw]
    items: list[Scale]
    scores: list[Scale]


class Posterior:
    """The training rows as ``numbers``, until `fitted` replaces them by draws of the parameters."""

    def __init__(
        self, numbers: Floats, features: Sequence[Feature], num_classes: int, settings: Settings
    ) -> None:
        self.features, self._num_classes, self._settings = features, num_classes, settings
        distinct = [np.unique(column[~np.isnan(column)]) for column in numbers.T]
        self._sizes = [len(values) for values in distinct]
        self._constants = [values[:1] if len(values) else np.zeros(1) for values in distinct]
        self._state: Floats | Fitted = numbers

    def fitted(self) -> Fitted:
        """Sample, unless that has been done. The result follows from the seed, whenever it is."""
        if not isinstance(state := self._state, Fitted):
            self._state = state = self._sampled(state)
        return state

    def _sampled(self, numbers: Floats) -> Fitted:
        varying = [at for at, size in enumerate(self._sizes) if size > 1]
        if not varying:
            return Fitted([], [], [])
        scores = [at for at in varying if self.features[at].ordered and self._sizes[at] > 2]
        items = [at for at in varying if at not in scores]
        step = max(2 ** (len(numbers).bit_length() - 1) // SIZES_A_DOUBLING, 1)
        size = len(numbers) + -len(numbers) % step
        frame = pd.DataFrame(numbers)[varying].reindex(range(size))
        # A column of objects takes no values beside the observed ones.
        frame = frame.astype({at: object for at in scores if self.features[at].labels is not None})
        survey, codes = read_survey(frame, categorical=items, continuous=scores)

        item_classes = min(max(size // 75, 20), 100) if items else 1
        model = functools.partial(blc, num_classes=2 * item_classes)
        if scores:
            classes = self._num_classes if items else 1, item_classes, self._num_classes
            model = functools.partial(
                hcmm_ld, num_classes=classes, even_classes=bool(items), min_variance=MIN_VARIANCE
            )
        run = sample(model, to_arrays(survey, codes), self._settings, keeper(survey), Journal())
        scales = (
            [Scale(c.name, c.values.to_numpy(float), cuts(c)) for c in survey.of_kind(kind)]  # type: ignore[arg-type]
            for kind in ("categorical", "continuous")
        )
        return Fitted([Draw.of(p, 1 / size, MIN_VARIANCE) for p in run.parameters], *scales)

    def expected(self, numbers: Floats, wanted: np.ndarray) -> list[Floats]:
        """Return, for each column, the mean of its `Feature.table` in its ``wanted`` cells."""
        pairs = zip(self.features, self._constants, wanted.sum(0), strict=True)
        means = [np.repeat(feature.table(value), count, 0) for feature, value, count in pairs]
        wanted = wanted & (np.array(self._sizes) > 1)
        if not len(rows := np.flatnonzero(wanted.any(1))):
            return means
        fitted = self.fitted()
        size, levels = len(fitted.scores) + 1, sum(len(item.values) for item in fitted.items)
        classes = max(len(draw.joint) for draw in fitted.draws)
        step = max(BLOCK // (classes * (size * (size + levels) + 100)), 1)
        blocks = [
            self._in_block(fitted, numbers[block], wanted[block])
            for block in np.split(rows, range(step, len(rows), step))
        ]
        for at in blocks[0]:
            means[at] = np.concatenate([block[at] for block in blocks])
        return means

    def _in_block(self, fitted: Fitted, numbers: Floats, wanted: np.ndarray) -> dict[int, Floats]:
        draws, items, scores = fitted
        codes = np.empty((len(numbers), len(items)), np.intp)
        for j, item in enumerate(items):
            codes[:, j] = item.codes(numbers)
        bounds = np.empty((2, len(numbers), len(scores)))
        for j, score in enumerate(scores):
            own = score.codes(numbers)
            bounds[..., j] = score.cuts[[own.clip(0), np.where(own < 0, -1, own + 1)]]
        tables = {s.at: self.features[s.at].table(s.values) for s in (*items, *scores)}
        sums = {at: np.zeros((wanted[:, at].sum(), t.shape[1])) for at, t in tables.items()}
        for draw in draws:
            law = conditional(draw, codes, [len(item.values) for item in items], bounds)
            for item, probs in zip(items, law.probs, strict=True):
                sums[item.at] += probs[wanted[:, item.at]] @ tables[item.at]
            for j, score in enumerate(scores):
                rows = wanted[:, score.at]
                quantiles = law.means[:, rows, j, None] + law.sds[:, rows, j, None] * QUANTILES
                by_class = tables[score.at][np.searchsorted(score.cuts[1:-1], quantiles)].mean(2)
                sums[score.at] += (law.weights[:, rows, None] * by_class).sum(0)
        return {at: total / len(draws) for at, total in sums.items()}
