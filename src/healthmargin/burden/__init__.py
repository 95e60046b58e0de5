"""The burden of disease: years of life lost and lived with disability, DALYs and QALYs."""

from healthmargin.burden.life_lost import years_of_life_lost
from healthmargin.burden.standardisation import age_standardise
from healthmargin.burden.weights import weighted_years

__all__ = ["age_standardise", "weighted_years", "years_of_life_lost"]
