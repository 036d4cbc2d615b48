"""Runs an algorithm on a batch of runs: `minimize`, ask and tell, stopping, and the choice of backend."""
