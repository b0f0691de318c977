"""The maximum principle, tested on a finished path by methods that share nothing with the solver."""
