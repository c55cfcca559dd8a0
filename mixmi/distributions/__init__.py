"""The distributions that the models are written in.

They are ordinary NumPyro distributions. They keep a table and its index apart, so that a trace
shows which site is used as it is, and the driver can draw it exactly.
"""

from mixmi.distributions.choice import Choice
from mixmi.distributions.groups import CentredDirichlet, members
from mixmi.distributions.items import ItemDirichlet, Items, item_softmax
from mixmi.distributions.normals import Normals, NormalSeries
from mixmi.distributions.paths import markov_path
from mixmi.distributions.regression import InverseWishartTril, NormalColumns, Regression
from mixmi.distributions.series import ItemSeries
from mixmi.distributions.sticks import StickBreaking

__all__ = [
    "CentredDirichlet",
    "Choice",
    "InverseWishartTril",
    "ItemDirichlet",
    "ItemSeries",
    "Items",
    "NormalColumns",
    "NormalSeries",
    "Normals",
    "Regression",
    "StickBreaking",
    "item_softmax",
    "markov_path",
    "members",
]
