"""Variable names that Stata and SPSS accept."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

# The variables that number the imputations and the rows.
KEYS = {"sav": ["Imputation_", "mi_id"], "dta": ["mi_m", "mi_id"]}
_RESERVED = {
    "sav": "all and by eq ge gt le lt ne not or to with",
    "dta": "_ _all _b byte _coef _cons double float if in int long _n _N _pi _pred _rc _se _skip "
    "strL using with alias _r_b _r_ci _r_cri _r_crlb _r_crub _r_df _r_lb _r_p _r_se _r_ub _r_z "
    "_r_z_abs _mi_m _mi_id _mi_miss",
}
_PUNCTUATION = {"sav": "_.@#$", "dta": "_"}


def cut_bytes(text: str, size: int) -> str:
    """Return as many whole characters as fit in so many bytes of UTF-8."""
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def _cut(name: str, kind: str, room: int = 0) -> str:
    """Stata allows 32 characters, and SPSS 64 bytes with no period at the end."""
    return name[: 32 - room] if kind == "dta" else cut_bytes(name, 64 - room).rstrip(".")


def _repaired(name: str, kind: str) -> str:
    def allowed(character: str) -> bool:
        category = unicodedata.category(character)
        return category in ("Nd", "Mn", "Mc") or category[0] == "L"

    name = "".join(c if allowed(c) or c in _PUNCTUATION[kind] else " " for c in name)
    name = "_".join(name.split())
    starts_well = name[:1].isalpha() or (kind == "dta" and name[:1] == "_")
    is_type = kind == "dta" and re.fullmatch(r"str\d+", name)
    return _cut(name if starts_well and not is_type else f"v{name}", kind)


def valid_names(names: Iterable[Any], kind: str) -> list[str]:
    """Return distinct valid names, after the `KEYS`. A name that is valid already stays."""
    fold = str.casefold if kind == "sav" else str  # Stata tells capitals from small letters.
    given = [str(name) for name in names]
    valid = [_repaired(name, kind) for name in given]
    taken = {fold(name) for name in [*KEYS[kind], *_RESERVED[kind].split()]}
    wanted, repeats = set(map(fold, given)), Counter[str]()
    for at in sorted(range(len(given)), key=lambda at: valid[at] != given[at]):
        if fold(stem := valid[at]) in taken:
            while fold(valid[at]) in taken or fold(valid[at]) in wanted:
                repeats[stem] += 1
                valid[at] = f"{_cut(stem, kind, 6)}_{repeats[stem] + 1}"
        taken.add(fold(valid[at]))
    return [*KEYS[kind], *valid]
