"""Finding a mixture's mode: for given classes, by AIC, on a bootstrap sample, or by splits."""

import functools
import heapq
import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.encoded import Encoded
from mixmi.inference.compiling.threads import in_threads, num_cores
from mixmi.kernels import em
from mixmi.kernels.em import Fit, Mixture

NUM_STARTS = 4
# The search by AIC takes steps of a quarter, and ends after so many that bring nothing.
GROWTH, PATIENCE = 1.25, 2
Rows = NDArray[Any]


@dataclass(frozen=True)
class Modes:
    """Fits of one file. ``extra`` gives the counts that the prior adds, for a number of classes."""

    data: Encoded
    extra: Callable[[int], Mixture]
    seed: int
    tick: Callable[[int], None]

    @functools.cached_property
    def blocks(self) -> jax.Array:
        """The one-hot rows."""
        return jax.device_put(em.one_hot_blocks(np.asarray(self.data.codes), self.data.levels))

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([3, self.seed, *stream])

    def _blocked(self, rows: Rows) -> Rows:
        shape = self.blocks.shape[:2]
        return np.pad(rows, (0, shape[0] * shape[1] - len(rows))).reshape(shape).astype(float)

    def _founded(self, size: int, rows: Rows, rng: np.random.Generator) -> Mixture:
        """Lean each class towards the answers of a row. The noise parts classes of equal rows."""
        data, chance = self.data, rows.ravel() / rows.sum()
        blocks = np.asarray(self.blocks)
        founders = blocks.reshape(-1, data.num_levels)[rng.choice(len(chance), size, p=chance)]
        table = 0.3 * founders + 0.7 * np.asarray(data.shares)
        return Mixture(np.ones(size), table * rng.uniform(0.7, 1.3, table.shape))  # type: ignore[arg-type]

    def _climb(self, start: Mixture, extra: Mixture, rows: Rows) -> Fit:
        size = len(start.weights)
        room = size if size <= 2 else max(1 << (size - 1).bit_length(), 16)
        padded = jax.tree.map(
            lambda x: np.pad(np.asarray(x, float), [(0, room - size), (0, 0)][: x.ndim]),
            (start, extra),
        )
        fit = jax.device_get(em.fit(*padded, self.blocks, rows, self.data.levels))
        return fit._replace(mixture=jax.tree.map(lambda x: x[:size], fit.mixture))

    def _best(self, size: int, rows: Rows, *stream: int) -> Fit:
        extra = self.extra(size)

        def from_start(start: int, _: threading.Event) -> Fit:
            return self._climb(self._founded(size, rows, self._rng(*stream, start)), extra, rows)

        fits = in_threads(from_start, range(NUM_STARTS if size > 1 else 1), num_cores())
        return max(fits, key=lambda fit: float(fit.log_likelihood))

    def whole(self, size: int) -> Fit:
        """Fit so many classes to all rows, from several starts."""
        return self._best(size, self._blocked(np.ones(self.data.num_rows)), 0, size)

    def by_aic(self, least: int, most: int) -> int:
        """Return the number of classes with the lowest AIC."""
        half_aic, size = dict[int, float](), least
        while True:
            free = size * (self.data.num_parameters + 1) - 1
            half_aic[size] = free - float(self.whole(size).log_likelihood)
            best = min(half_aic, key=lambda size: half_aic[size])
            self.tick(1)
            if size >= most or sum(tried > best for tried in half_aic) >= PATIENCE:
                return best
            size = min(max(round(GROWTH * size), size + 1), most)

    def bootstrapped(self, size: int, m: int) -> list[Fit]:
        """Fit each of m bootstrap samples, from a start of its own."""
        extra = self.extra(size)

        def one(number: int, stop: threading.Event) -> Any:
            rng, num_rows = self._rng(1, number), self.data.num_rows
            rows = self._blocked(np.bincount(rng.integers(0, num_rows, num_rows)))
            self.tick(1)
            start = self._founded(size, rows, rng)
            return None if stop.is_set() else self._climb(start, extra, rows)

        return in_threads(one, range(m), num_cores())

    def divided(self, min_gain: float, most: int) -> Fit:
        """Split the largest fuzzy class in two while that gains enough, and keep the leaves."""
        rows, order = self._blocked(np.ones(self.data.num_rows)), itertools.count()
        root = self.whole(1)
        waiting = [(-1.0, next(order), rows, root.mixture.table[0])]
        leaves, converged = list[Any](), bool(root.converged)
        while waiting and len(waiting) + len(leaves) < most:
            negative, number, rows, table = heapq.heappop(waiting)
            one, two = (self._best(size, rows, 2, number) for size in (1, 2))
            self.tick(1)
            parts = rows[:, None] * np.asarray(em.memberships(two.mixture, self.blocks))
            if two.log_likelihood - one.log_likelihood <= min_gain or not parts.any((0, 2)).all():
                leaves.append((negative, number, rows[:0], table))
                continue
            converged &= bool(two.converged)
            for k, (weight, child_table) in enumerate(zip(*two.mixture, strict=True)):
                heapq.heappush(waiting, (negative * weight, next(order), parts[:, k], child_table))
        sizes, tables = (np.array([leaf[i] for leaf in leaves + waiting]) for i in (0, 3))
        mixture = Mixture((sizes / sizes.sum()).astype(tables.dtype), tables)  # type: ignore[arg-type]
        return Fit(mixture, np.nan, converged)  # type: ignore[arg-type]
