"""A run in the user's terms: summary, convergence, plots, the HTML page and ArviZ."""
