"""How large a file may be. The limits lie well above real surveys, and below a laptop's memory."""

MOST_BYTES, MOST_COLUMNS, MOST_CELLS = 2**31, 20_000, 250_000_000
_REMEDY = "Read the part that you need with pandas, and pass that frame to mixmi.impute."


def check_size(size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse more unpacked bytes, columns or cells than the limits."""
    if size > MOST_BYTES:
        raise ValueError(
            f"The file holds over {MOST_BYTES >> 30} GB, which is the limit. {_REMEDY}"
        )
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"The file has {columns:,} columns; the limit is {MOST_COLUMNS:,}. {_REMEDY}"
        )
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"The file has at least {rows:,} rows of {columns:,} columns; the limit is "
            f"{MOST_CELLS:,} cells. {_REMEDY}"
        )
