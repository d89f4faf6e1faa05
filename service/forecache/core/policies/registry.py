"""The policies by name. This imports nothing heavy, so that the command's help can list them."""

from typing import NamedTuple


class PolicyKind(NamedTuple):
    # Its modules in this package, for fractional plans and for those of whole objects.
    fractional: str
    whole: str
    # Whether `auto`'s forecast decides its plan. It then places whole objects by default, beside a reactive share.
    forecasts: bool = False
    obeys_budgets: bool = False
    # Whether its bound on the regret still holds while it obeys a budget (Theorem 2).
    bounded_under_budget: bool = False
    # Whether it leaves in the projection the sums that a policy which follows the leader can go on from.
    keeps_sums: bool = True


POLICIES = {
    "auto": PolicyKind("auto.fractional", "auto.whole", forecasts=True, obeys_budgets=True),
    "obc": PolicyKind("paper.obc", "paper.obc"),
    "oec": PolicyKind("paper.obc", "paper.obc", obeys_budgets=True, bounded_under_budget=True),
    "xc": PolicyKind("paper.xc", "paper.xc"),
    "ogd": PolicyKind("paper.ogd", "paper.ogd", obeys_budgets=True, keeps_sums=False),
}
