"""Mathematics of null laws: the paper's constants, and exact and approximate tails."""
