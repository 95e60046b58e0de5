"""Assemble data, run the two stages and store the results."""
