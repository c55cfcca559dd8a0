"""What follows imputation. It knows no sampler."""
