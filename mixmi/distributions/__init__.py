"""The distributions that the models are written in.

They are ordinary NumPyro distributions. They keep a table and its index apart, so that a trace
shows which site is used as it is, and the driver can draw it exactly.
"""

from mixmi.distributions.attrition import Attrition, LogitChain
from mixmi.distributions.choice import Choice
from mixmi.distributions.effects import GroupEffects
from mixmi.distributions.equations import designs
from mixmi.distributions.factors import FactorItems, ItemLoadings
from mixmi.distributions.groups import CentredDirichlet, members
from mixmi.distributions.items import ItemDirichlet, Items, item_softmax
from mixmi.distributions.normals import Normals, NormalSeries
from mixmi.distributions.outcomes import Coefficients, Outcome
from mixmi.distributions.paths import markov_path
from mixmi.distributions.patterns import CentredItems, PatternItems, leaver_items
from mixmi.distributions.regression import InverseWishartTril, NormalColumns, Regression
from mixmi.distributions.repeated import RepeatedItems
from mixmi.distributions.series import ItemSeries
from mixmi.distributions.sticks import StickBreaking
from mixmi.distributions.terms import (
    additive_equations,
    chain_terms,
    pattern_equations,
    selection_terms,
)
from mixmi.distributions.tilted import TiltedItems
from mixmi.distributions.varying import CovarianceTril, VaryingCoefficients

__all__ = [
    "Attrition",
    "CentredDirichlet",
    "CentredItems",
    "Choice",
    "Coefficients",
    "CovarianceTril",
    "FactorItems",
    "GroupEffects",
    "InverseWishartTril",
    "ItemDirichlet",
    "ItemLoadings",
    "ItemSeries",
    "Items",
    "LogitChain",
    "NormalColumns",
    "NormalSeries",
    "Normals",
    "Outcome",
    "PatternItems",
    "Regression",
    "RepeatedItems",
    "StickBreaking",
    "TiltedItems",
    "VaryingCoefficients",
    "additive_equations",
    "chain_terms",
    "designs",
    "item_softmax",
    "leaver_items",
    "markov_path",
    "members",
    "pattern_equations",
    "selection_terms",
]
