"""What our distributions of a row's categorical items share."""

import jax.numpy as jnp
from jax import Array

from mixmi.encoded import Completed
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.likelihoods.restriction import restricted, with_tied_constants
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.sites import ModelError, Site, Values
from mixmi.kernels.classes import EXACT, count_classes, count_levels
from mixmi.kernels.keys import fold_in


class AnswersLikelihood(Likelihood):
    """Items that have a ``table`` by class and an ``index``, and can ``fill`` missing values."""

    @property
    def index(self) -> str:
        """The class site that is the index."""
        return self.node.direct["index"]

    @property
    def of_rows(self) -> bool:
        """Whether the site holds the rows' items, and not the groups' or other data."""
        return self.name == self.graph.answers

    def check(self, likelihoods: Likelihoods) -> None:
        if not self.holds_data:
            return
        check_predictors(self, likelihoods)
        if not self.node.levels:
            return
        above = self.graph.class_parents(self.name)
        parents = [node.name for node in self.graph.classes if node.name in above]
        if self.of_rows and not parents:
            raise ModelError(
                f"Site {self.name!r} depends on no latent class. For a model of independent "
                "items, use a mixture with num_classes=1."
            )
        if not self.reruns and not (len(parents) == 1 and self.indexed_by(parents[0])):
            raise ModelError(f"Site {self.name!r} must use one class site, as it is, as its index.")

    def indexed_by(self, parent: str) -> bool:
        return self.node.uses_as(parent, "index")

    def table_counts(self, site: Site, context: Context) -> Array:
        """Return the ``(classes, levels)`` counts of the answers."""
        index = jnp.broadcast_to(site.base.index, len(site.value))
        return count_levels(index, context.bundled(site), len(site.base.table))

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        site = context.sites(state.values)[self.name]
        # A site that takes them as predictors has had them filled by its steps.
        data, predictors = context.inputs.data, self.graph.children(self.name)
        if predictors and data.tied_constants:
            raise ModelError(
                f"The model cannot obey the rules on the groups' columns, because site "
                f"{predictors[0].name!r} depends on {self.name!r}."
            )
        if predictors or not site.value.size:
            return so_far._replace(codes=site.value)
        observed = site.value
        if data.tied_constants:
            observed = with_tied_constants(self.graph, state, context)[not self.of_rows]
        codes = site.base.fill(rng_key, observed)
        if self.of_rows and getattr(site.base, "restricted", False):
            codes = restricted(fold_in(rng_key, 2**30), site.base, observed, codes, data)
        return so_far._replace(codes=codes)

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        fn = site.base
        sizes = count_classes(fn.index, len(fn.table))
        return {"margins": jnp.matmul(sizes / sizes.sum(), fn.mixed_table, precision=EXACT)}


def check_predictors(answers: Likelihood, likelihoods: Likelihoods) -> None:
    """Refuse any use of the answers' value but by a site whose steps impute them."""
    for at, child in enumerate(answers.graph.children(answers.name)):
        if at or not (
            likelihoods[child.name].fills_predictors and child.uses_as(answers.name, "answers")
        ):
            raise ModelError(
                f"Site {child.name!r} depends on the value of {answers.name!r}, which has missing "
                "values. Only one Regression or Attrition may, as its answers; let others use the "
                "classes."
            )
