"""The forecasters, each named as its module in this package. The first is the default."""

FORECASTERS = ("hazard", "mixture")
