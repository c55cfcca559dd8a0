"""From a model's trace to posterior predictive draws. Nothing here knows pandas."""
