"""What R, Stata, SPSS, pandas and spreadsheets write for a missing value. "None" is an answer."""

NA_WORDS = ("NA", "NaN", "nan", "<NA>", "#N/A", "#NULL!")
NA_MARKS = (".", *NA_WORDS)
