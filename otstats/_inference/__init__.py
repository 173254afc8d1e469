"""Inference: the choice of method, statistics, p-values, multiplicity and intervals."""
