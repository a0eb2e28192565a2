"""Offline references, which see a random half of the rows at once: the paper's six on items, and one on n-grams."""

from typing import Any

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
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.values.vocabulary import where

_LONGEST_GRAM = 3
_NEIGHBOURS = 10
# KNN compares each row with all that it has learnt, which would take hours on a large input.
_KNN_TEST_ROWS = 5000


def baseline_accuracies(labelled: LabelledRows, seed: int) -> dict[str, float]:
    """Train each reference on a random half of the labelled rows, and return its accuracy on the other half."""
    order = generator(seed, 1, Stage.SHUFFLE).permutation(where(labelled.labels.is_valid()))
    shuffled = labelled.take(order)
    rows = shuffled.rows
    labels = shuffled.labels.dictionary_encode().indices.to_numpy()
    half = len(rows) // 2
    train = slice(half)
    test = slice(half, None)
    if len(set(labels[train])) < 2 or not len(rows.codes):
        raise InputError("--baselines needs rows of two labels or more in the half that it trains on. Give more rows.")
    counts = _item_counts(rows)
    tf_idf = _tf_idf(counts, train)

    def accuracy(model: Any, matrix: sparse.csr_matrix, tested: slice = test) -> float:
        model.fit(matrix[train], labels[train])
        return float(model.score(matrix[tested], labels[tested]))

    return {
        "most frequent": accuracy(DummyClassifier(strategy="most_frequent"), counts),
        "logistic regression": accuracy(LogisticRegression(max_iter=1000), tf_idf),
        "KNN": accuracy(KNeighborsClassifier(min(_NEIGHBOURS, half)), tf_idf, slice(half, half + _KNN_TEST_ROWS)),
        "naive Bayes": accuracy(MultinomialNB(), counts),
        "linear SVM": accuracy(LinearSVC(random_state=0), tf_idf),
        "n-gram SVM": accuracy(LinearSVC(random_state=0), _tf_idf(_n_grams(rows), train)),
        "centroid": _centroid_accuracy(tf_idf, labels, train, test),
    }


def _item_counts(rows: Rows) -> sparse.csr_matrix:
    """Count each item in each row. The shape is (rows, items)."""
    shape = (len(rows), len(rows.vocabulary))
    counts = sparse.csr_matrix((np.ones(len(rows.codes)), rows.codes, rows.offsets), shape, copy=True)
    counts.sum_duplicates()
    return counts


def _tf_idf(counts: sparse.csr_matrix, train: slice) -> sparse.csr_matrix:
    return TfidfTransformer().fit(counts[train]).transform(counts)


def _centroid_accuracy(matrix: sparse.csr_matrix, labels: Ints, train: slice, test: slice) -> float:
    """Score the rule that gives a row the label whose training rows are nearest to it, by the cosine of their sum."""
    one_hot = np.eye(labels.max() + 1)[labels[train]]
    centroids = normalize((matrix[train].T @ one_hot).T)
    predicted = (matrix[test] @ centroids.T).argmax(axis=1)
    return float((predicted == labels[test]).mean())


def _n_grams(rows: Rows) -> sparse.csr_matrix:
    """Mark the runs of one to three items in each row, in the order in which they were written.

    The shape is (rows, distinct runs).
    """
    row_of_item = np.repeat(np.arange(len(rows), dtype=np.int32), rows.norms)
    row_ends = rows.offsets[1:]
    # Where each run starts, and its number among the distinct runs of its length.
    starts = np.arange(len(row_of_item))
    grams = np.zeros(len(starts), np.int64)
    blocks = []
    for length in range(1, _LONGEST_GRAM + 1):
        fits = starts + length <= row_ends[row_of_item[starts]]
        starts = starts[fits]
        extended = grams[fits] * len(rows.vocabulary) + rows.codes[starts + length - 1]
        distinct, grams = np.unique(extended, return_inverse=True)
        cells = (row_of_item[starts], grams.astype(np.int32))
        blocks.append(sparse.csr_matrix((np.ones(len(starts)), cells), (len(rows), len(distinct))))
    return sparse.hstack(blocks, format="csr").sign()
