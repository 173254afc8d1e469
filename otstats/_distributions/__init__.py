"""Distributions: closed forms, far tails, bounds and the paper's constants. No pandas."""
