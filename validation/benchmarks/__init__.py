"""Whole calls, timed beside their peers in one run."""
