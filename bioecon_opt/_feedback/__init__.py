"""Dynamic programming: the optimal rule from the Bellman equation."""
