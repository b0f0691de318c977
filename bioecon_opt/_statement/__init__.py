"""What the user wrote: symbols, declarations, and the checked model that everything else reads."""
