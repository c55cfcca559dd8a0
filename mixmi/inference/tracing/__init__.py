"""What running a model shows of it."""
