"""Checks against R, and against the R package."""
