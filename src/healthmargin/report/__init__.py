"""Figures, tables and the page, drawn from results."""

from healthmargin.report.completeness import completeness_plot
from healthmargin.report.forest import forest_plot
from healthmargin.report.moderators import moderator_plot
from healthmargin.report.scatter import gdp_plot, mortality_plot, spending_plot
from healthmargin.report.specifications import specification_plot
from healthmargin.report.writing import write_report

__all__ = [
    "completeness_plot",
    "forest_plot",
    "gdp_plot",
    "moderator_plot",
    "mortality_plot",
    "specification_plot",
    "spending_plot",
    "write_report",
]
