"""Where the best policy changes: Skiba points, their curves, and break-even values."""
