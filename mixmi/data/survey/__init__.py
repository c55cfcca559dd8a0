"""A whole frame, read with its columns, its layout and its constraints."""
