"""Cost-per-DALY thresholds from the effect of public health spending on health.

The names here load on first use, so that importing the package and `--help` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from healthmargin.elasticities import Elasticities
    from healthmargin.errors import InputError
    from healthmargin.studies.deciding import Decision, decide
    from healthmargin.studies.pipeline import compute_thresholds, estimate, run
    from healthmargin.studies.replication import Replication, replicate
    from healthmargin.studies.restating import restate
    from healthmargin.studies.results import Results, load_results
    from healthmargin.studies.sensitivity import sensitivity

__all__ = [
    "Decision",
    "Elasticities",
    "InputError",
    "Replication",
    "Results",
    "compute_thresholds",
    "decide",
    "estimate",
    "load_results",
    "replicate",
    "restate",
    "run",
    "sensitivity",
]

_HOMES = {
    "Decision": "studies.deciding",
    "Elasticities": "elasticities",
    "InputError": "errors",
    "Replication": "studies.replication",
    "Results": "studies.results",
    "compute_thresholds": "studies.pipeline",
    "decide": "studies.deciding",
    "estimate": "studies.pipeline",
    "load_results": "studies.results",
    "replicate": "studies.replication",
    "restate": "studies.restating",
    "run": "studies.pipeline",
    "sensitivity": "studies.sensitivity",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'healthmargin' has no attribute '{name}'")
    return getattr(import_module(f"healthmargin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
