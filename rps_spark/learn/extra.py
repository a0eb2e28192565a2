"""The libraries that only learning and plots need."""

from importlib.util import find_spec

_PACKAGES = {"sklearn": "scikit-learn", "river": "river", "matplotlib": "matplotlib"}


class MissingExtra(ImportError):
    """A library of the extra 'learn' is not installed."""


def require(*modules: str) -> None:
    """Raise an error that says how to install any of these modules that is missing."""
    missing = [_PACKAGES[module] for module in modules if find_spec(module) is None]
    if missing:
        raise MissingExtra(
            f"this needs {' and '.join(missing)}, from the extra 'learn'. In the checkout of rps_spark, "
            "run scripts/setup learn, or pip install '.[learn]'."
        )
