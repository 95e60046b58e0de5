"""Users' files and downloads, turned into tidy tables."""

from healthmargin.inputs.labels import column_key as column_key
from healthmargin.inputs.labels import parse_sex as parse_sex
from healthmargin.inputs.labels import parse_year as parse_year
from healthmargin.inputs.options import ReadOptions
from healthmargin.inputs.places import country_code, place_key
from healthmargin.inputs.places import country_name as country_name
from healthmargin.inputs.places import is_aggregate as is_aggregate
from healthmargin.inputs.reader import read_table
from healthmargin.inputs.toml_files import read_toml as read_toml

__all__ = ["ReadOptions", "country_code", "place_key", "read_table"]
