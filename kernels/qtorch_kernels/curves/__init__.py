"""Fits a model to many curves. A lane is a curve, and each step evaluates the model once for all lanes."""
