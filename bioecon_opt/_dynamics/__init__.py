"""Dynamics without a planner: paths, rest points, tipping points and phase planes."""
