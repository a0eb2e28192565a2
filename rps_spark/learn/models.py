"""The models by name: the paper's five with its parameters, and the default."""

from dataclasses import dataclass
from typing import Any

from sklearn.linear_model import Perceptron, SGDClassifier
from sklearn.naive_bayes import MultinomialNB
from sklearn.neural_network import MLPClassifier

from rps_spark.errors import InputError
from rps_spark.option_names import option


@dataclass(frozen=True)
class Model:
    """A scikit-learn estimator, and how it is trained."""

    estimator: Any
    """It is cloned, and never fitted itself."""
    passes: int = 3
    """How often it goes over the batch and the remembered rows, each time that it learns."""
    is_scaled: bool = False
    """Whether features are weighed by rarity and rows brought to length 1, or left as 0 and 1."""
    is_averaged: bool = False
    """Whether it predicts by the mean of its weights over the last pass, which evens out the noise of its steps."""
    rival_slots: int | None = None
    """The most slots in a rival law's reservoir, for a model that has many weights for each pattern."""


MODELS = {
    "huber": Model(
        SGDClassifier(loss="modified_huber", learning_rate="constant", eta0=0.1), is_scaled=True, is_averaged=True
    ),
    "mnb": Model(MultinomialNB(alpha=0.0001)),
    "perceptron": Model(Perceptron(max_iter=10000, tol=1e-3)),
    "pac": Model(SGDClassifier(loss="hinge", penalty=None, learning_rate="pa1", eta0=1.0, max_iter=1000, tol=1e-3)),
    "sgd": Model(SGDClassifier(loss="hinge", penalty="l1", alpha=0.0001, max_iter=1000, tol=1e-3)),
    "mlp": Model(
        MLPClassifier((500, 100), activation="identity", solver="adam", max_iter=1000, random_state=42),
        passes=1,
        rival_slots=1000,
    ),
}


def model_for(choice: Any) -> Model:
    """Return the model of a name, or of a user's own estimator."""
    if not isinstance(choice, str):
        if not hasattr(choice, "partial_fit"):
            raise InputError(f"a model must have partial_fit, and {type(choice).__name__} has none. Choose another.")
        return Model(choice)
    if choice not in MODELS:
        raise InputError(f"{option('model', choice)} is unknown. Choose from {', '.join(MODELS)}.")
    return MODELS[choice]
