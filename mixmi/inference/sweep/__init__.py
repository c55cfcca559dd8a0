"""One chain as pure functions: its steps, its start, its records and its imputations."""
