"""The functions that a kernel can evaluate."""
