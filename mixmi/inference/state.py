"""What a chain carries from sweep to sweep, and what every step is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from mixmi.encoded import Encoded
from mixmi.inference.tracing.sites import Model, Site, Sites, Values, sample_sites, trace_model
from mixmi.kernels.bundles import Bundled, bundle
from mixmi.kernels.regression import gap_tiles


class Inputs(NamedTuple):
    """The arrays that compiled code takes as arguments: the data, and two layouts of its codes."""

    data: Encoded
    bundled: Bundled
    gap_tiles: Array | None


def tied_items(data: Encoded) -> NDArray[np.bool_]:
    """Return which items the rules tie together."""
    return np.isin(np.arange(data.num_items), [j for items, _ in data.possible for j in items])


def make_inputs(data: Encoded) -> Inputs:
    """Add the bundled answers and, if they may be predictors, the rows that lack each."""
    codes = np.asarray(data.codes).reshape(data.num_rows, data.num_items)
    # Cell by cell, items that rules tie together could not all move. They are drawn as one.
    tied = tied_items(data)
    if data.regressions:  # A step of their own draws the missing values that they need.
        codes_left = np.asarray(data.regressions.start)[data.regressions.items].T
    else:
        codes_left = codes
    tiles = (
        gap_tiles(np.where(tied, 0, codes_left))
        if data.num_amounts and not data.num_waves
        else None
    )
    return Inputs(data, *jax.device_put((bundle(codes, data.levels), tiles)))


class State(NamedTuple):
    """One chain. ``statistics`` holds, by site and parameter, the counts of the rows."""

    rng_key: Array
    values: Values
    statistics: dict[str, Values]
    log_likelihoods: Values
    hmc: Any

    def with_values(self, values: Values) -> "State":
        """Return the state with new values of some sites."""
        return self._replace(values=self.values | values)

    def with_statistics(self, name: str, statistics: Values) -> "State":
        """Return the state with new statistics of a site."""
        return self._replace(statistics=self.statistics | {name: statistics})


@dataclass(frozen=True)
class Context:
    """A model with its inputs. Steps read every prior from `sites`, and hold no copy of any.

    If the inputs have a chain's imputations as if observed, ``given`` has them as they were.
    """

    model: Model
    inputs: Inputs
    given: Inputs | None = None

    def sites(self, values: Values) -> Sites:
        """Run the model at ``values``. The compiler drops whatever the caller does not use."""
        return sample_sites(trace_model(self.model, self.inputs.data, values))

    def bundled(self, answers: Site) -> Bundled:
        """Return the answers: as observed, or as currently imputed."""
        if answers.value is self.inputs.data.codes:
            return self.inputs.bundled
        return bundle(answers.value, answers.base.levels)


class Step(ABC):
    """An update that leaves the posterior unchanged."""

    # Its sites start at a neutral value and not a random one, as it draws them before any use.
    draws_first: ClassVar[bool] = False

    @property
    def offers(self) -> tuple[str, ...]:
        """Whose missing values, of ``"answers"`` and ``"scores"``, it moves reversibly by row."""
        return ()

    @property
    def draws_summed_scores(self) -> bool:
        """Whether it draws, exactly, the missing scores that the class steps sum out."""
        return False

    @property
    @abstractmethod
    def methods(self) -> dict[str, str]:
        """The sites that the step updates, each with a few words on how."""

    @abstractmethod
    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        """Return the state after one update."""

    def for_rows(self) -> "Step":
        """Return the part of the step that leaves the parameters as they are, if it has one."""
        return self

    def near_the_mode(self, state: State) -> State:
        """Return a first state whose parameters are fitted already, with any tuning cut short."""
        return state

    def initial_statistics(self, sites: Sites) -> dict[str, Values]:
        """Return the statistics that the step keeps in the state, to start from."""
        return {}
