"""The two built-in models whose data is not bundled, on copies of that data.

Set HEALTHMARGIN_REFERENCE_DATA to the folder that holds the copies, and run
`python -m benchmarks.reference_results`. The manual's pages on panels and on your own data name the
publishers and releases.
"""

import os
from functools import partial
from pathlib import Path

import pandas as pd

import healthmargin as hm
from healthmargin.cli.summary import summary


def year_2000(folder, **options):
    gbd = pd.read_csv(folder / "demography" / "gbd2019_burden_rates_by_age.csv")
    gbd = gbd[(gbd["sex"] == "both") & gbd["age_group"].str.lower().str.contains("standardi")]
    rates = {
        f"{name}_standardised": gbd[f"{name}_per_100k"] / 1e5 for name in ("yll", "yld", "daly")
    }
    files = [folder / "countries" / name for name in ("wdi_2013.csv", "wgi.csv")]
    data = [*files, gbd[["iso3", "year"]].assign(**rates)]
    return hm.run("india", model="bokhari-2000", data=data, **options)


def within_india(folder, **options):
    names = ("panel_health_income_2000_2022.csv", "panel_state_accounts_2013_2022.csv")
    return hm.run("india-within", data=[folder / "india" / name for name in names], **options)


if __name__ == "__main__":
    instrumented = partial(within_india, model={"extends": "india-states", "estimator": "2sls"})
    for study in (year_2000, within_india, instrumented):
        results = study(Path(os.environ["HEALTHMARGIN_REFERENCE_DATA"]))
        print(*summary(results, Path(), coefficients=True)[:-1], sep="\n")
        table = results.tables["elasticities"]
        shown = table[table["unit"].isin(["mean", "Bihar", "Kerala"])]
        print(shown.iloc[:, :6].round(3).to_string(index=False), end="\n\n")
