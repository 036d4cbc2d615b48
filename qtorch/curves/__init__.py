"""Fits one model to many curves."""
