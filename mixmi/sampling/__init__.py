"""From a model's trace to Gibbs and NUTS steps, and the driver that runs them. No pandas here."""
