"""Regressions of who responds: within a chain of logits, or on a mixture's answers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.items import Items
from mixmi.distributions.terms import Term
from mixmi.encoded import Encoded
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.levels import (
    bisect,
    columns_of,
    item_log_softmax,
    item_of_level,
    one_hot,
    running_sums,
)

LINKS: dict[str, Any] = {"logit": jax.nn.log_sigmoid, "probit": jax.scipy.special.log_ndtr}


class Logits(Distribution):
    """What both regressions share. NUTS calls `design` once, and `total_log_prob` at each step."""

    terms: tuple[Term, ...]

    def _hold(self, coefs: Any, terms: tuple[Term, ...], data: Encoded) -> None:
        if jnp.shape(coefs) != (len(terms),):
            raise ValueError(f"There are {len(terms)} terms, but {jnp.shape(coefs)} coefficients.")
        self.data, self.samples = data, data.refreshment()
        self.all_levels = data.levels + (2,) * (self.samples.num_waves - 1)

    def _assumed(self, indicators: Array) -> Array:
        """Return the ``(responses, rows)`` log odds that a sensitivity analysis adds."""
        if self.samples.assumed is None:
            return jnp.zeros((self.samples.num_waves - 1, 1))
        answers = indicators[:, : self.data.num_levels]
        return jnp.einsum("tsl,nl->tsn", self.samples.assumed, answers, precision=EXACT).prod(1)


class LogitChain(Logits):
    """A row's answers and its responses ``data.samples.stayed``, by multinomial logits in turn.

    Missing values and unknown responses are summed out, once for each distinct row. An item
    without an equation is conditioned on. The value must be ``data.codes``.
    """

    holds = "answers"
    restricted = True  # The driver imputes only what the rules allow.
    support = Items.support

    def __init__(self, coefs: Any, terms: tuple[Term, ...], data: Encoded) -> None:
        self._hold(coefs, terms, data)
        if self.samples.completions is None:
            raise ValueError(
                "There are too many items to enumerate every way of filling their missing values, "
                "or a total or a bound ties some. Use tilted_blpm or selection_dpmpm, or exclude "
                "some."
            )
        self.coefs, self.terms, self.levels = coefs, terms, data.levels
        self.ways = self.samples.completions
        self.products = {f: at for at, f in enumerate(dict.fromkeys(t.factors for t in terms))}
        self.outcomes = sorted({int(item_of_level(self.all_levels)[t.target]) for t in terms})
        super().__init__((data.num_rows,), (data.num_items,), validate_args=False)

    def design(self) -> dict[str, Array]:
        """Return the predictors and the outcomes of the distinct complete rows, rows last."""
        indicators = one_hot(self.ways.codes, self.all_levels).astype(float)
        columns = jnp.vstack([indicators.T, self.ways.amounts.T, jnp.ones((1, len(indicators)))])
        order = max(map(len, self.products)) or 1
        factors = np.array([[*f, *[-1] * (order - len(f))] for f in self.products])
        outcomes = indicators.T[columns_of(self.outcomes, self.all_levels)]
        return {"x": columns[factors].prod(1), "y": outcomes, "assumed": self._assumed(indicators)}

    def _by_way(self, design: dict[str, Array]) -> tuple[Array, Array]:
        """Return each way's probability given its row, and each distinct row's log probability."""
        targets = columns_of(self.outcomes, self.all_levels)
        rows = np.searchsorted(targets, [term.target for term in self.terms])
        matrix = jnp.zeros((len(targets), len(self.products)))
        matrix = matrix.at[rows, np.array([self.products[t.factors] for t in self.terms])].set(
            self.coefs
        )
        logits = jnp.matmul(matrix, design["x"], precision=EXACT)
        if self.samples.assumed is not None:
            logits = logits.at[1 - 2 * len(design["assumed"]) :: 2].add(design["assumed"])
        levels = tuple(self.all_levels[j] for j in self.outcomes)
        joint = (item_log_softmax(logits.T, levels).T * design["y"]).sum(0)[self.ways.cell]
        pattern, size = self.ways.pattern, len(self.ways.counts)
        peak = jax.ops.segment_max(jax.lax.stop_gradient(joint), pattern, size, True)
        weights = jnp.exp(joint - peak[pattern])
        totals = jax.ops.segment_sum(weights, pattern, size, True)
        return weights / totals[pattern], peak + jnp.log(totals)

    def total_log_prob(self, design: dict[str, Array]) -> Array:
        """Return the log likelihood of all rows."""
        return jnp.sum(self.ways.counts * self._by_way(design)[1])

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self._by_way(self.design())[1][self.ways.of_row]

    def expected_shares(self) -> Array:
        """Return each level's expected share in the completed rows."""
        weights = self._by_way(self.design())[0] * self.ways.counts[self.ways.pattern]
        by_cell = jax.ops.segment_sum(weights, self.ways.cell, len(self.ways.codes))
        indicators = one_hot(self.ways.codes[:, : len(self.levels)], self.levels).astype(float)
        return jnp.matmul(by_cell, indicators, precision=EXACT) / self.data.num_rows

    def complete(self, key: Any) -> Array:
        """Draw each row's codes, followed by its responses."""
        ways, size = self.ways, len(self.ways.cell)
        restarts = jnp.arange(size) == ways.first[ways.pattern]
        running = running_sums(self._by_way(self.design())[0], restarts)
        first, last = ways.first[ways.of_row], ways.first[ways.of_row + 1] - 1
        target = open_uniform(key, first.shape) * running[last]
        return ways.codes[ways.cell[bisect(lambda at: running[at], target, first, last, size)]]


class Attrition(Logits):
    """A row's responses, by a regression on its answers. An unknown response is summed out.

    Parameters
    ----------
    intercepts : (waves - 1,) array
        For a row with the average answers.
    slopes : array
        One for each of the ``terms``, which come from `selection_terms`.
    answers : array
        What the site of the answers returns. `mixmi.impute` imputes its missing values.
    data : Encoded
    link : "logit" or "probit"
    """

    support = constraints.independent(constraints.integer_interval(-1, 1), 1)

    def __init__(
        self,
        intercepts: Any,
        slopes: Any,
        terms: tuple[Term, ...],
        answers: Any,
        data: Encoded,
        link: str = "logit",
    ) -> None:
        self._hold(slopes, terms, data)
        if link not in LINKS:
            raise ValueError(f"link must be 'logit' or 'probit', not {link!r}.")
        self.intercepts, self.slopes, self.answers, self.link = intercepts, slopes, answers, link
        size = self.samples.num_waves - 1
        self.terms = (*(Term(data.num_levels + 2 * t + 1, ()) for t in range(size)), *terms)
        cells = [((t.target - data.num_levels) // 2, *t.factors) for t in terms]
        self.cells = tuple(np.array(cells, int).reshape(-1, 2).T)
        super().__init__((data.num_rows,), (size,), validate_args=False)

    def _equations(self) -> tuple[Array, Array]:
        matrix = (
            jnp.zeros((*self.event_shape, sum(self.all_levels))).at[self.cells].set(self.slopes)
        )
        average = (matrix[:, : self.data.num_levels] * self.data.shares).sum(1)
        return self.intercepts - average, matrix

    @property
    def coefs(self) -> Array:
        """The coefficients of `terms`, with the intercepts of a row at the reference levels."""
        return jnp.concatenate([self._equations()[0], self.slopes])

    def design(self, rows: Any = None) -> dict[str, Array]:
        """Return the predictors of these rows: by default, of those that were asked."""
        rows = self.samples.asked if rows is None else rows
        both = jnp.hstack([self.answers, self.samples.stayed])[rows]
        indicators = one_hot(both, self.all_levels).astype(float)
        return {"x": indicators.T, "assumed": self._assumed(indicators)}

    def _predictor(self, design: dict[str, Array]) -> Array:
        intercepts, matrix = self._equations()
        linear = jnp.matmul(matrix, design["x"], precision=EXACT)
        return intercepts[:, None] + linear + design["assumed"]

    def _by_row(self, design: dict[str, Array]) -> Array:
        stayed = self.samples.stayed[self.samples.asked].T
        terms = LINKS[self.link]((2 * stayed - 1) * self._predictor(design))
        return jnp.where(stayed < 0, 0.0, terms).sum(0)

    def total_log_prob(self, design: dict[str, Array]) -> Array:
        """Return the log likelihood of all rows."""
        return self._by_row(design).sum()

    def needed(self) -> Array:
        """Return which answers are from before or at the last wave at which a row was asked."""
        waves = 2 + jnp.arange(self.samples.num_waves - 1)
        last = jnp.where(self.samples.stayed < 0, -1, waves).max(1, keepdims=True)
        return last >= np.array(self.samples.waves)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        """Return the log probabilities, which are undefined while a needed answer is missing."""
        by_row = (
            jnp.zeros(self.data.num_rows).at[self.samples.asked].set(self._by_row(self.design()))
        )
        return jnp.where((self.needed() & (self.answers < 0)).any(1), jnp.nan, by_row)

    def staying(self) -> Array:
        """Return every row's chances of responding, given complete answers."""
        return jnp.exp(LINKS[self.link](self._predictor(self.design(slice(None))))).T
