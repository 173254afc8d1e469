"""Scores: effects become signed z-scores with standard errors; and diagnostics of residuals."""
