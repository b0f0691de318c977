"""Policies side by side, and how an optimum responds to its parameters."""
