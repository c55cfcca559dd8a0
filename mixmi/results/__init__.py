"""`Imputations`, and all that it offers."""
