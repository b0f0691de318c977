"""Plots, tables and mathematics for people to read."""
