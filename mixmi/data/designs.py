"""How the rows of a survey hang together. These classes only record what the user says."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mixmi.data.arguments import Names


@dataclass(frozen=True)
class Multilevel:
    """Rows within groups, such as pupils within schools.

    Parameters
    ----------
    group : column name
        Says which group a row belongs to. Any labels will do, in any order.
    constant, varying : column names
        Overrule which columns describe the whole group, and so get one imputed value for it. By
        default those do that never differ within a group.

    Examples
    --------
    >>> Multilevel(group="school").group
    'school'
    """

    group: Hashable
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
    constant, varying : column names
        Overrule which columns describe the person at all waves, and so get one imputed value. By
        default those do that never change.
    waves : sequence, optional
        The waves' labels in order, where they do not show it.
    eligible : column name, optional
        False in the rows of someone who had died or left the population. Their gaps stay.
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
