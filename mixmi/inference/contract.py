"""The contract between a site's distribution and the steps.

Every sample site has a `Likelihood`: its density given its parents, as the steps need it. The base
class works for any NumPyro distribution, by running the model. A subclass names its
``distributions``, and overrides what it can do exactly or faster. The class steps, the tables,
NUTS, the plan and the records ask this contract, and know no particular distribution.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from mixmi.encoded import Completed
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.tracing.columns import Columns
from mixmi.inference.tracing.graph import Graph, Node
from mixmi.inference.tracing.sites import Site, Sites, Values
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import item_of_level, item_sum

# Brings the state up to date once classes are drawn. The sites are those at the new classes.
FollowUp = Callable[[State, Sites, Context], State]
Likelihoods = Mapping[str, "Likelihood"]
REGISTRY: dict[type | None, type["Likelihood"]] = {}


class Evidence(NamedTuple):
    """What a site says about its index, given any auxiliary variables that it has drawn.

    ``log_density(arrays)`` is ``(classes, rows)`` or, in a panel, ``(states, waves, people)``. A
    panel's step calls it on blocks of people, who must be the second axis of ``arrays``.
    """

    log_density: Callable[[Any], Array]
    arrays: Any
    follow_up: FollowUp


class Advice(NamedTuple):
    """How to run a model whose likelihood behaves unlike a plain mixture's.

    ``drift`` is the change in a row's log likelihood, for each column, that is negligible.
    """

    num_chains: int
    num_warmup: int
    num_samples: int
    drift: float
    needs_spare_classes: bool


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One site's density. ``columns`` are the data's columns that a plain site observes."""

    node: Node
    graph: Graph
    columns: Columns | None = None

    # The exact types that the class serves, and whether it also serves them under a mask.
    distributions: ClassVar[tuple[type, ...]] = ()
    takes_masks: ClassVar[bool] = False
    # Whether the model may be run at other classes to evaluate the site. That is wrong if its own
    # steps sum some of its value out.
    reruns: ClassVar[bool] = True
    # Whether its steps fill the missing answers that it takes as predictors.
    fills_predictors: ClassVar[bool] = False
    # Whether a row of missing values leaves its steps' posterior as it is.
    ignores_empty_rows: ClassVar[bool] = False
    # Whether it adds the log odds that a sensitivity analysis assumes.
    takes_sensitivity: ClassVar[bool] = False
    advice: ClassVar[Advice | None] = None

    def __init_subclass__(cls) -> None:
        REGISTRY.update(dict.fromkeys(vars(cls).get("distributions", ()), cls))

    @classmethod
    def among(cls, likelihoods: Likelihoods) -> list[Self]:
        """Return the model's sites of this class."""
        return [site for site in likelihoods.values() if isinstance(site, cls)]

    @property
    def name(self) -> str:
        """The site's name."""
        return self.node.name

    @property
    def holds_data(self) -> bool:
        """Whether the site stands for some of the data's columns."""
        whole = (name for part in self.graph.parts for name in (part.answers, part.scores))
        return self.columns is not None or self.name in whole

    def check(self, likelihoods: Likelihoods) -> None:
        """Raise a `ModelError` if the model uses the site in a way that cannot be sampled."""

    # The log density for each class

    def log_density_by_row(self, site: Site, context: Context) -> Array:
        """Return each row's log density, up to terms that only its class and its tables decide."""
        by_cell = jnp.moveaxis(site.log_prob_by_cell(), self.node.axis, 0)
        return by_cell.reshape(len(by_cell), -1).sum(1)

    def indexed_by(self, parent: str) -> bool:
        """Whether `evidence` serves that class site. If not, the model runs once for each class."""
        return False

    def evidence(self, rng_key: Array, sites: Sites, context: Context) -> Evidence:
        """Draw any auxiliary u given the present classes, and return log p(x_i, u_i | z_i = k)."""
        raise NotImplementedError

    def log_prior(self, site: Site) -> Array | None:
        """For a class site, return its ``(classes, 1 or rows)`` log prior, or None to rerun."""
        return None

    @property
    def class_method(self) -> str | None:
        """How `draw_classes` works, in a few words, or None if the site has no such shortcut."""
        return None

    def draw_classes(
        self, rng_key: Array, log_prior: Array, state: State, context: Context
    ) -> tuple[State, Array]:
        """Draw the rows' index and renew the statistics in one pass; also give the log likelihood.

        log p(z_i = k | rest) = log_prior[k, i] + log p(x_i | z_i = k) + constant

        ``log_prior`` is ``(classes, 1 or rows)``, and has all other sites' terms.
        """
        raise NotImplementedError

    @property
    def drawn_with_classes(self) -> dict[str, str]:
        """The other sites that `draw_classes` or a follow-up updates, and how."""
        return {}

    @property
    def evaluates(self) -> tuple[str, ...]:
        """The other sites whose density `draw_classes` takes into account itself."""
        return ()

    # Sufficient statistics

    @property
    def counted(self) -> tuple[str, ...]:
        """The parameters that are tables of probabilities, and that `statistics` counts."""
        return ()

    @property
    def chances(self) -> tuple[str, ...]:
        """Those of them that are single chances. Their counts lead with successes and failures."""
        return ()

    def statistics(self, site: Site, context: Context) -> Values:
        """Return the sufficient statistics by parameter, or nothing if the site keeps none."""
        return {}

    def initial_statistics(self, rng_key: Array, site: Site, context: Context) -> Values:
        """Return the statistics to start from. Any auxiliary variables are drawn for them."""
        return self.statistics(site, context)

    def recount(self, state: State, sites: Sites, context: Context) -> State:
        """The default `FollowUp`: store the statistics at the new classes."""
        statistics = self.statistics(sites[self.name], context)
        return state.with_statistics(self.name, statistics) if statistics else state

    def prepared(self, site: Site) -> Values:
        """Return statistics that NUTS should compute once for a whole trajectory."""
        return {}

    def log_likelihood(self, site: Site, statistics: Values) -> Array:
        """Return the log likelihood from the statistics, less its maximum, to keep its digits."""
        total = jnp.zeros(())
        for field, counts in statistics.items():
            table, levels = getattr(site.base, field), site.levels_of(field)
            if not counts.size:
                continue
            if field in self.chances:
                table = jnp.broadcast_to(table, counts.shape[1:])
                table, totals = jnp.stack([table, 1 - table]), counts.sum(0)
            elif levels is None:
                totals = counts.sum(-1, keepdims=True)
            else:
                totals = item_sum(counts, levels)[..., item_of_level(levels)]
            total += jnp.sum(counts * (safe_log(table) - safe_log(counts / jnp.maximum(totals, 1))))
        return total

    def total_log_density(self, site: Site) -> Array:
        """Return the log density of all rows."""
        prepared = self.prepared(site)
        return self.log_likelihood(site, prepared) if prepared else site.log_prob().sum()

    def overfit(self, site: Site) -> Array | None:
        """Return about how much the recorded log likelihood gains by the rows' own factors."""
        return None

    # Steps of its own

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        """Return the steps, for all sites of this class, that go before the class steps."""
        return []

    @classmethod
    def closing_steps(cls, likelihoods: Likelihoods) -> list[Step]:
        """Return those that end the sweep, and draw what the earlier ones summed out."""
        return []

    def initial_value(self, name: str, normals: Array, inputs: Inputs) -> Array | None:
        """Return where one of its parents should start, from standard normals of that shape."""
        return None

    # A site that holds data

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        """Return ``so_far`` with the site's missing values drawn."""
        raise NotImplementedError

    def replicate(self, rng_key: Array, site: Site, so_far: Completed) -> Completed:
        """Return ``so_far`` with all the site's cells new, from a model that was run forwards."""
        if site.holds == "answers":
            return so_far._replace(codes=site.value)
        return so_far._replace(scores=site.value)

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        """Return its part of the levels' expected ``margins`` and of replicated ``scores``.

        Both are given the classes, and ``so_far`` has them as earlier sites left them. Whatever
        else it returns is recorded too.
        """
        raise NotImplementedError


class Indexed(Likelihood):
    """A distribution that keeps its tables and their index apart, and has ``log_prob_by_class``."""

    def indexed_by(self, parent: str) -> bool:
        return self.node.uses_as(parent, "index")

    def evidence(self, rng_key: Array, sites: Sites, context: Context) -> Evidence:
        """Return log p(x_i | z_i = k) as ``(classes, rows)``, with no auxiliary variables."""
        site = sites[self.name]
        return Evidence(site.base.log_prob_by_class, site.value, self.recount)
