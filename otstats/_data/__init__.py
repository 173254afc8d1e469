"""Data: options are checked, and a formula and a frame become arrays."""
