"""Models: a design, its least-squares or maximum likelihood fit, and each term's contrast."""
