"""The public way to write a variant of DE, and the published variants that are written in it."""
