"""The transformer: what scikit-learn asks of it, and the kinds of table that go in and out."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted, validate_data

from mixmi.data.arguments import Names, check_frame, column_names, listed, whole_number
from mixmi.data.columns.column import shown
from mixmi.data.frames import as_given, as_pandas, enums_in, schema_in
from mixmi.data.frames.cells import Schema
from mixmi.inference.runtime.runs import Settings
from mixmi.sklearn.features import Feature
from mixmi.sklearn.posterior import Posterior

NUM_CHAINS, SPACING = 4, 20


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill each missing value with its best prediction from the rest of its row.

    The model is `mixmi.models.hcmm_ld`, or `mixmi.models.blc` if no column is ordered. A number or
    a date gets its posterior predictive mean, and a label the most probable one. A row's result
    depends on the training rows and on that row alone, and never on the target.

    One filled table is for prediction. For estimates with standard errors, use `mixmi.impute`.

    Parameters
    ----------
    categorical : column names, or positions in an array
        Numbers that are labels. Text, categories and booleans are labels anyway.
    one_hot : bool
        Give each label a column of 0 and 1, which holds the label's probability where the value is
        missing. That keeps more for the next step than encoding the most probable label does.
    m : int
        The number of draws of the parameters to average over.
    num_classes : int
        The most latent classes for the ordered columns. With 1 they are jointly normal in their
        ranks' scores, which is the fastest.
    num_warmup : int
        The iterations of each of four chains before the draws.
    random_state : int or RandomState, optional
        Makes the fit repeatable. Transforming uses no random numbers.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns in the training rows.
    feature_names_in_ : array of str
        Their names, if they were a frame's and all text.

    Notes
    -----
    Only a column's 50 commonest labels are ever filled in, or get a column under ``one_hot``. A
    label that the training rows lacked stays as it is, or is all zeros, and tells nothing of the
    rest of its row.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> make_pipeline(Imputer(one_hot=True, random_state=0), Ridge())[0]
    Imputer(one_hot=True, random_state=0)
    """

    def __init__(
        self,
        *,
        categorical: Names = None,
        one_hot: bool = False,
        m: int = 20,
        num_classes: int = 12,
        num_warmup: int = 200,
        random_state: Any = None,
    ) -> None:
        self.categorical = categorical
        self.one_hot = one_hot
        self.m = m
        self.num_classes = num_classes
        self.num_warmup = num_warmup
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        """Fit the model to the training rows.

        If they have no missing value, they are kept, and the sampling waits until `transform`
        first meets one. The result is the same.

        Parameters
        ----------
        X : array, or a frame of pandas, Polars or Arrow
            NaN, None and null are missing.
        y : ignored

        Returns
        -------
        Imputer
            Itself.
        """
        m, num_warmup = whole_number(self.m, "m", 1), whole_number(self.num_warmup, "num_warmup", 0)
        num_classes = whole_number(self.num_classes, "num_classes", 1)
        if not isinstance(self.one_hot, bool | np.bool_):
            raise ValueError(f"one_hot must be True or False, not {self.one_hot!r}.")
        frame = self._read(X, reset=True)
        declared, enums = (
            column_names(frame, self.categorical, "categorical"),
            enums_in(frame.attrs),
        )
        features = [Feature.of(x, name in declared, name in enums) for name, x in frame.items()]
        numbers = _numbers(features, frame)
        if len(empty := frame.columns[np.isnan(numbers).all(0)]):
            warnings.warn(
                f"The training rows have no value of {listed(empty)}. There a missing number will "
                "be 0, and a missing label will stay.",
                stacklevel=2,
            )
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        settings = Settings(m, seed, min(m, NUM_CHAINS), num_warmup, SPACING * -(-m // NUM_CHAINS))
        posterior = Posterior(numbers, features, num_classes, settings)
        if np.isnan(numbers).any():
            posterior.fitted()
        self._posterior, self._schema = posterior, schema_in(frame.attrs)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    def transform(self, X: Any) -> Any:
        """Return a copy of the rows with their missing values filled.

        Parameters
        ----------
        X : array, or a frame of pandas, Polars or Arrow
            With the columns of the training rows.

        Returns
        -------
        array or DataFrame
            An array, unless ``set_output`` asks for a frame. Numbers are floats. In a frame, labels
            and dates keep their types.
        """
        check_is_fitted(self)
        frame, features = self._read(X, reset=False), self._posterior.features
        expected = self._posterior.expected(_numbers(features, frame), frame.isna().to_numpy())
        columns, sources, numeric = [], [], True
        for feature, (name, series), means in zip(features, frame.items(), expected, strict=True):
            columns += (filled := feature.filled(series, means, self.one_hot))
            typed = feature.clock or not (feature.labels is None or self.one_hot)
            sources += [name if typed else None] * len(filled)
            numeric &= feature.is_numeric or not typed
        result = pd.DataFrame(dict(enumerate(x.reset_index(drop=True) for x in columns)))
        result = result.reindex(range(len(frame))).set_axis(frame.index)
        output, schema = _get_output_config("transform", self)["dense"], schema_in(frame.attrs)
        if output == "polars":
            schema = schema if schema and schema.library == output else Schema(output)
            return as_given(result, schema, dict(enumerate(sources)))
        if output != "default":
            return result
        single = all(dtype == np.float32 for dtype in result.dtypes)
        dtype = np.float32 if single else float if numeric else object
        return result.to_numpy(dtype, copy=True, na_value=np.nan)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array of str, optional
            The input's names, if the training rows had none.

        Returns
        -------
        array of str
            The input's. Under ``one_hot``, a label's is such as ``"sex_Female"``.
        """
        check_is_fitted(self)
        names, given = [], super().get_feature_names_out(input_features)
        for name, feature in zip(given, self._posterior.features, strict=True):
            labels = feature.labels if self.one_hot else None
            names += [name] if labels is None else [f"{name}_{shown(x)}" for x in labels]
        return np.array(names, object)

    def _read(self, X: Any, reset: bool) -> pd.DataFrame:
        X = as_pandas(X, None if reset else self._schema)
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            check_frame(X)
            return X
        dtype = object if isinstance(X, list | tuple) else None  # NumPy would make all of it text.
        return pd.DataFrame(
            validate_data(self, X, reset=reset, dtype=dtype, ensure_all_finite=False)
        )


def _numbers(features: Sequence[Feature], frame: pd.DataFrame) -> Any:
    pairs = zip(features, frame.items(), strict=True)
    return np.column_stack([feature.numbers(series) for feature, (_, series) in pairs])
