"""Pure JAX functions on arrays. They know no model, no NumPyro and no pandas."""
