"""The structure of a survey's rows. These classes only record what the user says."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mixmi.data.arguments import Names


@dataclass(frozen=True)
class Multilevel:
    """Rows within groups, such as pupils within schools.

    Parameters
    ----------
    group : column name, or a list of them
        Says which group a row belongs to. Any labels will do, in any order. A list gives nested
        levels, outermost first, whose inner labels may start anew in each outer group.
    constant, varying : column names
        Overrule which columns describe the whole group, and so get one imputed value for it. By
        default those do that never differ within a group, at the outermost level where that is
        so. A dict gives each its level: ``constant={"size": "room"}``.

    Examples
    --------
    >>> Multilevel(group="school").group
    'school'
    >>> Multilevel(["school", "room"]).group
    ['school', 'room']
    """

    group: Names
    _: KW_ONLY
    constant: Names = ()
    varying: Names = ()


@dataclass(frozen=True)
class Longitudinal:
    """A panel in long form, with a row for each person and wave. `to_long` reshapes a wide one.

    Parameters
    ----------
    unit : column name
        Says which person a row belongs to.
    time : column name
        The wave: numbers, dates, ordered categories, or labels such as ``"w1"`` and ``"w10"``.
    group : column name, or a list of them, optional
        Each row's group, or its nested groups, outermost first. People may change group. A row with
        no label takes the person's last known one.
    constant, varying : column names
        Overrule which columns describe the person at all waves, and so get one imputed value. By
        default those do that never change. Columns that never differ within a group describe it.
    waves : sequence, optional
        The waves' labels in order, where they do not show it.
    eligible : column name, optional
        False in the rows of someone who had died or left the population. They are not imputed.
    add_rows : bool
        Append a row for every missed wave that has none, and impute it. No row is added after
        one that is not eligible. The fit is the same either way.

    Examples
    --------
    >>> Longitudinal(unit="id", time="year", constant=["sex"]).time
    'year'
    """

    unit: Hashable
    time: Hashable
    _: KW_ONLY
    group: Names = None
    constant: Names = ()
    varying: Names = ()
    waves: Sequence[Any] | None = None
    eligible: Hashable | None = None
    add_rows: bool = False


@dataclass(frozen=True)
class Refreshment:
    """A panel in wide form, with fresh samples of its population at later waves.

    Parameters
    ----------
    waves : dict
        Each wave's label and its columns, in order. Other columns are constant over time.
    entry : column name
        The wave at which each row was sampled. Labels such as ``"panel"`` and ``"refresh_2008"``
        will do.
    status : column names, or a dict of them by wave, optional
        Each later wave's outcome, to tell death and ineligibility from nonresponse. Without it,
        a row with no answer at a wave did not respond to it.
    ineligible : values, optional
        The statuses of those who had left the population. Their waves stay empty. By default
        words such as "deceased" and "ineligible".
    interaction : (between, value), optional
        One assumption of a `sensitivity` analysis.

    Examples
    --------
    >>> Refreshment(waves={2006: ["vote_06"], 2008: ["vote_08"]}, entry="first_wave").entry
    'first_wave'
    """

    waves: Mapping[Any, Names]
    entry: Hashable
    _: KW_ONLY
    status: Names | Mapping[Any, Hashable] = None
    ineligible: Any = None
    interaction: tuple[Any, float] | None = None


Design = Multilevel | Longitudinal | Refreshment


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The columns of a complex sample. They are never imputed, so none may have missing values.

    Parameters
    ----------
    weight, strata, cluster : column names, optional
        Clusters are the first-stage units, and may be numbered anew within each stratum.
    lonely : "fail", "adjust", "average" or "certainty"
        What a stratum with one cluster adds to the variance: an error; its distance from the
        overall mean; what the other strata add on average; or nothing.
    inform : bool
        Let the imputation model see the weight, as a continuous column, and the strata.
    population : column name, optional
        For the finite population correction: each stratum's number of clusters in the population
        (of rows, without ``cluster``) or, if no value is over 1, the fraction that was sampled.
        Without ``weight``, it gives the weights too.
    replicates : list of column names, optional
        Replicate weights. They need a ``kind``, and then give all standard errors.
    kind : "JK1", "JKn", "JK2", "jackknife", "BRR", "Fay", "bootstrap" or "SDR"
        How the replicates were made. "SDR" is successive differences, also spelled "ACS".
        "jackknife" is whichever of the three the weights prove to be, or else an error.
    rho : float
        Fay's coefficient: the factor of the half of the sample that is weighted down.
    scale : float, or one for each replicate, optional
        What multiplies each replicate's squared deviation, in place of the kind's own factor. It
        is ``scale * rscales`` in R.
    mse : bool
        Take deviations from the full sample's estimate, and not from the replicates' mean.
    combined : bool
        The replicates are whole weights. False if they are factors that multiply ``weight``.
    df : float, optional
        The degrees of freedom that the survey's documentation states, in place of those counted.

    Examples
    --------
    >>> Sampling(weight="wt", strata="stratum", cluster="psu", population="psus").lonely
    'fail'
    >>> Sampling(weight="wt", replicates=["r1", "r2", "r3", "r4"], kind="Fay", rho=0.5).replicates
    ('r1', 'r2', 'r3', 'r4')
    """

    weight: Hashable | None = None
    strata: Hashable | None = None
    cluster: Hashable | None = None
    lonely: str = "fail"
    inform: bool = False
    population: Hashable | None = None
    replicates: Iterable[Hashable] | None = None
    kind: str | None = None
    rho: float | None = None
    scale: float | Iterable[float] | None = None
    mse: bool = False
    combined: bool = True
    df: float | None = None

    def __post_init__(self) -> None:
        for name in ("replicates", "scale"):  # Tuples can be hashed, compared and saved.
            if np.iterable(given := getattr(self, name)) and not isinstance(given, str):
                object.__setattr__(self, name, tuple(given))
