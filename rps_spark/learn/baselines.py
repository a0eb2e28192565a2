"""The paper's six offline references. They see a random half of the rows at once, as bags of items."""

import numpy as np
from scipy import sparse
from sklearn.dummy import DummyClassifier
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import normalize
from sklearn.svm import LinearSVC

from rps_spark.errors import InputError
from rps_spark.learn.labelled_rows import LabelledRows
from rps_spark.reading.values.vocabulary import where
from rps_spark.sampling.randomness import Stage, generator


def baselines(labelled: LabelledRows, seed: int) -> dict[str, float]:
    """Each one's accuracy on the other half."""
    labelled = labelled.take(generator(seed, 1, Stage.SHUFFLE).permutation(where(labelled.labels.is_valid())))
    rows, labels = labelled.rows, labelled.labels.dictionary_encode().indices.to_numpy()
    train, test = slice(len(labelled) // 2), slice(len(labelled) // 2, None)
    if len(set(labels[train])) < 2 or not len(rows.codes):
        raise InputError("--baselines needs rows of two labels or more in the half that it trains on. Give more rows.")
    shape = (len(labelled), len(rows.vocabulary))
    counts = sparse.csr_matrix((np.ones(len(rows.codes)), rows.codes, rows.offsets), shape)
    counts.sum_duplicates()
    tf_idf = TfidfTransformer().fit(counts[train]).transform(counts)

    references = {
        "most frequent": (DummyClassifier(strategy="most_frequent"), counts),
        "logistic regression": (LogisticRegression(max_iter=1000), tf_idf),
        "KNN": (KNeighborsClassifier(min(10, len(labelled) // 2)), tf_idf),
        "naive Bayes": (MultinomialNB(), counts),
        "linear SVM": (LinearSVC(random_state=0), tf_idf),
    }
    scores = {
        name: float(model.fit(matrix[train], labels[train]).score(matrix[test], labels[test]))
        for name, (model, matrix) in references.items()
    }
    centroids = normalize((tf_idf[train].T @ np.eye(labels.max() + 1)[labels[train]]).T)
    return scores | {"centroid": float(((tf_idf[test] @ centroids.T).argmax(axis=1) == labels[test]).mean())}
