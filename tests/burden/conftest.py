import pandas as pd
import pytest


@pytest.fixture
def town():
    """An invented population, small enough to work through on paper."""
    return pd.DataFrame(
        {
            "age": ["0-4", "5-14", "15-59", "60+"],
            "population": [1000.0, 2000, 6000, 1000],
            "deaths": [10.0, 2, 24, 50],
        }
    )
