"""What a run is asked for, and what is kept of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mixmi.distributions.terms import Term
from mixmi.inference.runtime.diagnostics import NEGLIGIBLE_DRIFT, Unwatched
from mixmi.inference.runtime.journal import Stored
from mixmi.inference.runtime.runner import Draws


@dataclass(frozen=True)
class Settings:
    """The user's choices. None leaves one to the driver."""

    m: int
    seed: int
    num_chains: int | None = None
    num_warmup: int | None = None
    num_samples: int | None = None
    keep_sites: tuple[str, ...] = ()
    progress: bool = False
    per_draw: int = 1
    unwatched: Unwatched = ()


@dataclass(frozen=True)
class Classes:
    """The classes of one site: their number, the record of their use, and how they were chosen."""

    number: int
    record: str
    truncated: bool
    pilot_occupied: int | None

    def crowding(self, draws: Draws) -> float:
        """Return the share of sweeps that filled a truncation, or 0 if that was rare."""
        full = float((draws["posterior"][self.record] == self.number).mean())
        return full if self.truncated and self.number > 1 and full > 0.1 else 0.0


@dataclass(frozen=True)
class Run:
    """All that is kept of a run. It holds plain data, and no model or compiled code.

    A model that was fitted by EM has no chains and no draws.
    """

    imputed: Sequence[Any]
    draws: Draws
    priors: dict[str, str]
    methods: dict[str, str]
    classes: dict[str, Classes]
    seed: int
    num_rows: int
    num_chains: int
    num_warmup: int
    num_samples: int
    per_draw: int
    terms: tuple[Term, ...]
    unwatched: Unwatched
    # To go on: the sizes that the pilot chose, the chains' last states, and for each imputation the
    # parameters that it came from.
    thinning: int
    keep_sites: tuple[str, ...]
    chosen: tuple[tuple[str, int], ...]
    states: list[Stored]
    parameters: list[dict[str, Any]]
    negligible_drift: float = NEGLIGIBLE_DRIFT
    padded_rows: int = 0
    # The size of the last subsample on which the chains warmed up before their ``num_warmup``.
    subsample_rows: int = 0
    # The fields of the `Columns` that each plain site observes.
    columns: dict[str, tuple[Any, ...]] = field(default_factory=dict)
