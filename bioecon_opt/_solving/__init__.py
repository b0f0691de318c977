"""From a statement to an optimum: survey the arcs, polish them, and close the horizon."""
