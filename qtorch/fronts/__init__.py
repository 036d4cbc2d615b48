"""Searches with several objectives: `pareto`, ask and tell, and their result."""
