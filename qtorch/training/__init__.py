"""Trains modules: many copies at once, a population that evolves, or one that has no gradient."""
