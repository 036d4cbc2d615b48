"""Hyperparameter search, and training or fitting many copies of a module at once."""
