"""Share a total of service among the people who sense, and measure how well it was shared.

The schemes are those of T. Luo and C.-K. Tham, "Fairness and Social Welfare in Incentivizing
Participatory Sensing" (IEEE SECON 2012). Arguments are keyword-only and hold one value per user.
Inputs are never changed, and a bad one raises `ValueError` naming the argument and the index.
"""

from hubbub.incentives.measures import jain_index, social_welfare
from hubbub.incentives.schemes import by_demand, equal, equilibrium, fcfs_burst, idf, itf, itf_ccp

__all__ = [
    "by_demand",
    "equal",
    "equilibrium",
    "fcfs_burst",
    "idf",
    "itf",
    "itf_ccp",
    "jain_index",
    "social_welfare",
]
