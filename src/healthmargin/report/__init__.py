"""Figures, tables and the page, drawn from results."""
