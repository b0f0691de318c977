"""One problem solved for many scenarios, on one machine or many."""
