"""What a reader must be told about a table of thresholds."""

import numpy as np
import pandas as pd

from healthmargin.elasticities import Elasticities
from healthmargin.errors import name_some, suggest
from healthmargin.thresholds.baseline import YLD_PER_HEAD
from healthmargin.thresholds.compute import Thresholds, is_uncertain
from healthmargin.thresholds.methods import ALL_METHODS, COMBINED, METHODS, OUTCOMES
from healthmargin.thresholds.options import Burden, Options
from healthmargin.thresholds.places import doubts

IMPLAUSIBLE_ELASTICITY = 3


def headline_unit(table: pd.DataFrame) -> str:
    """The unit that a summary leads with: the nation, else the first pool, else the first unit."""
    known = table[table["threshold"].notna()]
    ranks = known["kind"].map({"national": 0, "pool": 1, "unit": 2})
    return str(known.loc[ranks.idxmin(), "unit"])


def warnings(
    found: Thresholds, baseline: pd.DataFrame, elasticities: Elasticities, options: Options
) -> list[str]:
    table, valuation = found.table, found.valuation
    sentences = [*valuation.warnings, *doubts(baseline, valuation.sources, options)]
    sentences += [*_no_gain(table), *_unbounded(table)]
    if not elasticities.draw_count and is_uncertain(baseline) and found.gains.size:
        sentences.append(
            "The intervals reflect the baseline's bounds alone. The elasticities have no draws."
        )
    for outcome in valuation.unused_outcomes(elasticities.outcomes):
        if outcome in OUTCOMES:
            sentences.append(
                f"The {outcome} elasticity is not used: no method that needs it is complete."
            )
        elif (hint := suggest(outcome, set(OUTCOMES) - set(elasticities.outcomes))) and (
            outcome != "maternal_mortality"
        ):
            sentences.append(f"No method uses the outcome '{outcome}'.{hint}")
    huge = (np.abs(valuation.applied()) > IMPLAUSIBLE_ELASTICITY).any(axis=1)
    if huge.any():
        cause = "An effect per unit of money does not carry over to such high spending."
        sentences.append(
            f"An elasticity is beyond {IMPLAUSIBLE_ELASTICITY} in size for "
            f"{name_some(baseline.index[huge])}. "
            + (cause if elasticities.money else "One of -0.3 means 0.3% for 1% more spending.")
        )
    if options.stand_ins:
        pairs = (f"{source} for {outcome}" for outcome, source in options.stand_ins.items())
        sentences.append(f"One outcome stands in for another: {name_some(pairs)}.")
    return sentences


def assumptions(found: Thresholds, baseline: pd.DataFrame, options: Options) -> list[str]:
    """What the thresholds rest on for want of data."""
    valuation, sentences = found.valuation, []
    if valuation.bridged.any():
        methods = name_some(np.array(METHODS)[valuation.bridged.any(axis=0)])
        sentences.append(
            f"Bridged by the published ratios, not estimated, and left out of {COMBINED}: "
            f"{methods}."
        )
    lacking = ~valuation.estimated & ~valuation.bridged
    if lacking.any():
        methods = name_some(np.array(METHODS)[lacking.any(axis=0)])
        units = name_some(baseline.index[lacking.any(axis=1)])
        sentences.append(f"{methods} cannot be computed for {units}. The column basis says why.")
    assumed = baseline["yld_assumed"]
    if assumed.any():
        where = "" if assumed.all() else f" for {name_some(baseline.index[assumed])}"
        sentences.append(f"No YLD was given{where}, so {YLD_PER_HEAD} years a head is assumed.")
    table = found.table
    if table["robust_set"].notna().any():
        unset = table.loc[table["robust_set"].isna() & table["threshold"].notna(), "unit"].unique()
        if len(unset):
            sentences.append(
                f"No robust set is given for {name_some(unset, 3)}: a pool whose members have "
                "different moderators has none for a method that adds up outcomes."
            )
    if options.burden != Burden():
        chosen = options.burden.model_dump(exclude_defaults=True)
        choices = name_some(f"{key} = {value}" for key, value in chosen.items())
        sentences.append(f"YLL departs from the papers' definition: {choices}.")
    if options.cumulative_probabilities:
        sentences.append("The mortality elasticities are applied to cumulative probabilities.")
    return sentences


def _no_gain(table: pd.DataFrame) -> list[str]:
    rows = table[np.isinf(table["threshold"]) & ~table["basis"].str.startswith("bridged")]
    if rows.empty:
        return []
    everywhere = rows["unit"].nunique() == table["unit"].nunique()
    return [
        "There is no gain from more spending by "
        f"{name_some(sorted(set(rows['method']), key=ALL_METHODS.index))} for "
        f"{'any unit' if everywhere else name_some(rows['unit'].unique(), 4)}: the elasticities "
        "have the wrong sign, so the threshold is infinite."
    ]


def _unbounded(table: pd.DataFrame) -> list[str]:
    unit = headline_unit(table)
    rows = table[(table["unit"] == unit) & ~table["basis"].str.startswith("bridged")]
    sentences = []
    if len(open_ended := rows[np.isinf(rows["robust_upper"])]):
        bounded = open_ended[np.isfinite(open_ended["upper"])]
        contrast = f", though the bootstrap interval for {name_some(bounded['method'])} has one"
        sentences.append(
            f"The robust set for {unit} has no upper end by {name_some(open_ended['method'])}"
            f"{contrast if len(bounded) else ''}: the data cannot rule out that spending buys no "
            "health."
        )
    if len(empty := rows[rows["robust_shape"] == "empty"]):
        sentences.append(
            f"The robust set for {unit} is empty by {name_some(empty['method'])}: no threshold "
            "fits the data, so the model is rejected."
        )
    return sentences
