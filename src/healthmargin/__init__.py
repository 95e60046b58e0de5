"""Cost-per-DALY thresholds from the effect of public health spending on health."""

__version__ = "1.0.0"
