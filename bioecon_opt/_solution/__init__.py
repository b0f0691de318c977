"""An optimum as users read it."""
