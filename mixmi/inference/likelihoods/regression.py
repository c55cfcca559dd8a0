"""Continuous columns that are regressed on the items within each class."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Items, Regression
from mixmi.encoded import Completed
from mixmi.inference.contract import Advice, Indexed, Likelihoods
from mixmi.inference.likelihoods.regression_parameters import RegressionStep
from mixmi.inference.likelihoods.regression_predictors import PredictorStep
from mixmi.inference.likelihoods.regression_scores import ScoresStep
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.sites import ModelError, Site, Values
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.regression import fitted


class RegressionLikelihood(Indexed):
    """Normal scores given the class and the answers (Murray, Reiter 2016)."""

    distributions, fills_predictors = (Regression,), True

    @property
    def advice(self) -> Advice | None:  # type: ignore[override]
        """Continuous columns alone fill few classes, whose modes differ little.

        Spare classes take hundreds of sweeps to empty, with no effect on the imputations.
        """
        return (
            None if self.node.levels else Advice(4, 100, 100, drift=0.02, needs_spare_classes=True)
        )

    def check(self, likelihoods: Likelihoods) -> None:
        if self.name != self.graph.scores or len(self.node.shape) != 2:
            raise ModelError(f"Site {self.name!r} cannot hold the columns of groups or of a panel.")
        answers = self.graph.nodes.get(self.graph.answers or "")
        if self.node.levels and not (
            answers
            and answers.kind is Items
            and answers.name in self.node.parents
            and answers.levels == self.node.levels
        ):
            raise ModelError(
                f"Site {self.name!r} must be given data.levels and the value that an Items site "
                "returns, in which the missing values are imputed."
            )

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        (site,) = cls.among(likelihoods)
        graph, answers = site.graph, site.graph.answers if site.node.levels else None
        steps = RegressionStep.find(graph, site.name)
        if not graph.children(site.name):
            index = next((step for step in class_steps if site.indexed_by(step.node.name)), None)
            steps.append(ScoresStep(site.name, index, answers))
        return steps + ([PredictorStep(answers, site.name)] if answers else [])

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        return so_far._replace(scores=state.values[self.name])

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        fn = site.base
        classes = jnp.broadcast_to(fn.index, fn.batch_shape)
        noise, tril = as_normal(open_uniform(rng_key, fn.shape())), jnp.asarray(fn.scale_tril)
        residuals = jnp.einsum("nuv,nv->nu", tril[classes], noise, precision=EXACT)
        return {"scores": fitted(fn.coefs, classes, fn.answers, fn.levels) + residuals}
