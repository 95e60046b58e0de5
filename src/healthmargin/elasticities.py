"""The one type that passes from stage 1 to stage 2."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from healthmargin.confidence_sets import AndersonRubin, ConfidenceSet
from healthmargin.errors import InputError, name_some, suggest

MEAN = "mean"
"""The unit whose elasticities are those at the sample mean, or those common to all units."""

LEVEL = 0.95
"""The coverage of every interval and set."""

TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)


@dataclass(frozen=True, eq=False)
class MoneyScale:
    """Marks elasticities from a model with spending in levels, which grow with spending a head.

    `spending_per_head` is the spending, by unit, at which each elasticity was evaluated.
    """

    currency: str
    price_year: int
    spending_per_head: pd.Series


@dataclass(frozen=True, eq=False)
class Elasticities:
    """Elasticities of health outcomes to spending, from a fit, a paper or a user's table.

    `estimates` and `std_errors` are unit by outcome, and `basis` says how each unit's were got.

    Joint draws are kept in factored form, since a few coefficients give every unit's elasticity:
    draw d for unit u and outcome o is `loadings[u, o] @ parameter_draws[d, o]`.
    """

    estimates: pd.DataFrame
    basis: pd.Series
    source: str
    std_errors: pd.DataFrame | None = None
    loadings: NDArray[np.float64] | None = None
    parameter_draws: NDArray[np.float64] | None = None
    anderson_rubin: AndersonRubin | None = None
    money: MoneyScale | None = None
    notes: tuple[str, ...] = ()

    @property
    def units(self) -> list[str]:
        return list(self.estimates.index)

    @property
    def outcomes(self) -> list[str]:
        return list(self.estimates.columns)

    @property
    def draw_count(self) -> int:
        return 0 if self.parameter_draws is None else len(self.parameter_draws)

    def draws(self, unit: str = MEAN) -> pd.DataFrame:
        """One unit's joint draws: a row for each draw and a column for each outcome."""
        position = self._position(unit)
        if self.loadings is None or self.parameter_draws is None:
            return pd.DataFrame(columns=self.outcomes, dtype=float)
        values = np.einsum("op,dop->do", self.loadings[position], self.parameter_draws)
        return pd.DataFrame(values, columns=self.outcomes)

    def robust_set(self, weights: pd.DataFrame) -> ConfidenceSet | None:
        """The Anderson-Rubin set of a weighted sum of elasticities, or None where there is none.

        `weights` is unit by outcome. The sum is one coefficient of one regression only if it
        factors into weights on outcomes times one centring of the moderators.
        """
        if self.anderson_rubin is None or self.loadings is None:
            return None
        rows = [self._position(unit) for unit in weights.index]
        aligned = weights.reindex(columns=self.outcomes, fill_value=0.0).to_numpy(float)
        return self._robust_set(np.einsum("uo,uop->op", aligned, self.loadings[rows]))

    def tidy(self) -> pd.DataFrame:
        """A row for each unit and outcome, with its percentile interval and its robust set."""
        table = self.estimates.stack().rename_axis(["unit", "outcome"]).reset_index(name="estimate")
        table["std_error"] = np.nan if self.std_errors is None else self.std_errors.stack().array
        table[["lower", "upper"]] = np.nan
        if self.draw_count:
            ends = [np.quantile(self.draws(unit), TAILS, axis=0).T for unit in self.units]
            table[["lower", "upper"]] = np.concatenate(ends)
        table["basis"] = table["unit"].map(self.basis)
        sets = pd.DataFrame(ConfidenceSet.columns(found) for found in self._own_sets())
        return pd.concat([table, sets], axis=1).dropna(subset="estimate").reset_index(drop=True)

    def _own_sets(self) -> list[ConfidenceSet | None]:
        if self.anderson_rubin is None or self.loadings is None:
            return [None] * self.estimates.size
        one_outcome = np.eye(len(self.outcomes))[:, :, None]
        return [self._robust_set(pick * unit) for unit in self.loadings for pick in one_outcome]

    def _robust_set(self, functional: NDArray[np.float64]) -> ConfidenceSet | None:
        if self.anderson_rubin is None or not np.isfinite(functional).all():
            return None
        left, scales, right = np.linalg.svd(functional, full_matrices=False)
        if scales[0] == 0 or (scales[1:] > 1e-10 * scales[0]).any():
            return None
        return self.anderson_rubin.confidence_set(left[:, 0], right[0], LEVEL).scaled(scales[0])

    def _position(self, unit: str) -> int:
        if unit not in self.estimates.index:
            remedy = suggest(unit, self.units) or f" Choose from {name_some(self.units)}."
            raise InputError(f"{self.source}: there are no elasticities for '{unit}'.{remedy}")
        return int(self.estimates.index.get_loc(unit))
