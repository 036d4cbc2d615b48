"""A sampler that an earlier release pickled names this class."""


class Stepping:
    """Its state is read and dropped."""
