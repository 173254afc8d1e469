"""Models: rows or summaries become an F table and the effects of each tested term."""
