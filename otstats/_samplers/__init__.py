"""Samplers: signed draws under a null hypothesis. They neither centre nor score them."""
