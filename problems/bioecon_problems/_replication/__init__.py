"""Running the papers' replications and reporting them."""
