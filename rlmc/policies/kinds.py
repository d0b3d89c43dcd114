"""The classes of rule that `load` looks for in a policy file."""

from rlmc.policies.base import StorableRule
from rlmc.policies.plans import PlanRule
from rlmc.policies.regress_later import RegressLaterRule
from rlmc.policies.regression import RandomisedControlRule, RegressNowRule

# `rlmc.sddp` adds its rule when it is imported, as it is for any linear problem.
STORABLE_RULES: list[type[StorableRule]] = [
    RegressLaterRule,
    RegressNowRule,
    RandomisedControlRule,
    PlanRule,
]
