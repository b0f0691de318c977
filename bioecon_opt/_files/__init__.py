"""Tables and solutions, to and from files."""
