"""Offline references, which see a random half of the rows at once: the paper's six on items, and one on n-grams."""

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
from rps_spark.patterns.rows import Rows
from rps_spark.reading.values.vocabulary import where
from rps_spark.sampling.randomness import Stage, generator

_LONGEST_GRAM, _KNN_TEST_ROWS = 3, 5000


def baselines(labelled: LabelledRows, seed: int) -> dict[str, float]:
    """Each one's accuracy on the other half."""
    labelled = labelled.take(generator(seed, 1, Stage.SHUFFLE).permutation(where(labelled.labels.is_valid())))
    rows, labels = labelled.rows, labelled.labels.dictionary_encode().indices.to_numpy()
    train, test = slice(len(labelled) // 2), slice(len(labelled) // 2, None)
    if len(set(labels[train])) < 2 or not len(rows.codes):
        raise InputError("--baselines needs rows of two labels or more in the half that it trains on. Give more rows.")
    shape = (len(labelled), len(rows.vocabulary))
    counts = sparse.csr_matrix((np.ones(len(rows.codes)), rows.codes, rows.offsets), shape, copy=True)
    counts.sum_duplicates()
    tf_idf = _tf_idf(counts, train)

    references = {
        "most frequent": (DummyClassifier(strategy="most_frequent"), counts),
        "logistic regression": (LogisticRegression(max_iter=1000), tf_idf),
        "KNN": (KNeighborsClassifier(min(10, len(labelled) // 2)), tf_idf),
        "naive Bayes": (MultinomialNB(), counts),
        "linear SVM": (LinearSVC(random_state=0), tf_idf),
        "n-gram SVM": (LinearSVC(random_state=0), _tf_idf(_n_grams(rows), train)),
    }
    scores = {}
    for name, (model, matrix) in references.items():
        # KNN compares each row with all that it has learnt, which would take hours on a large input.
        some = slice(test.start, test.start + _KNN_TEST_ROWS) if name == "KNN" else test
        scores[name] = float(model.fit(matrix[train], labels[train]).score(matrix[some], labels[some]))
    centroids = normalize((tf_idf[train].T @ np.eye(labels.max() + 1)[labels[train]]).T)
    return scores | {"centroid": float(((tf_idf[test] @ centroids.T).argmax(axis=1) == labels[test]).mean())}


def _tf_idf(counts: sparse.csr_matrix, train: slice) -> sparse.csr_matrix:
    return TfidfTransformer().fit(counts[train]).transform(counts)


def _n_grams(rows: Rows) -> sparse.csr_matrix:
    """1 where a row has a run of one to three items, in the order in which they were written."""
    owners, blocks = np.repeat(np.arange(len(rows), dtype=np.int32), rows.norms), []
    starts, grams = np.arange(len(owners)), np.zeros(len(owners), np.int64)
    for length in range(1, _LONGEST_GRAM + 1):
        fits = starts + length <= rows.offsets[1:][owners[starts]]
        starts = starts[fits]
        distinct, grams = np.unique(
            grams[fits] * len(rows.vocabulary) + rows.codes[starts + length - 1], return_inverse=True
        )
        places = owners[starts], grams.astype(np.int32)
        blocks.append(sparse.csr_matrix((np.ones(len(starts)), places), (len(rows), len(distinct))))
    return sparse.hstack(blocks, format="csr").sign()
