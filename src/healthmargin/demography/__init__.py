"""Life tables and the repair of imperfect demographic data, for many populations at once."""

from healthmargin.demography.life_tables import life_table
from healthmargin.demography.standards import standard_life_expectancy

__all__ = ["life_table", "standard_life_expectancy"]
