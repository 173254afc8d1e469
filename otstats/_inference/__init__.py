"""Inference: choose a null model, and run statistics against it."""
