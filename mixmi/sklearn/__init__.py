"""A scikit-learn transformer that fills missing values for prediction."""

try:
    import sklearn  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError("mixmi.sklearn needs scikit-learn: pip install scikit-learn.") from error

from mixmi.sklearn.imputer import Imputer

__all__ = ["Imputer"]
