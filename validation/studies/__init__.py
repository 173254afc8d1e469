"""Seeded studies of accuracy, level and power, through the public calls."""
