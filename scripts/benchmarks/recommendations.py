"""How often five recommended items include one that was hidden from a later basket."""

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.measuring import public, row, table
from rps_spark import recommend

Baskets = list[list[str]]
_COUNT = 5
_MOST_TESTED = 3000


def _shops() -> dict[str, Baskets]:
    lines = pd.read_parquet(public("tables/online-retail-year.parquet"))
    invoices = lines[~lines["InvoiceNo"].str.startswith("C")].groupby("InvoiceNo", sort=False)["StockCode"]

    def split(name: str, separator: str | None = None) -> Baskets:
        texts = (line.split(":")[0] for line in public(name).read_text().splitlines() if not line.startswith("@"))
        return [text.split(separator) for text in texts]

    return {
        "Online Retail": [list(codes) for _, codes in invoices],
        "groceries": split("tables/groceries.csv", ","),
        "retail": split("itemsets/retail.txt"),
        "fruithut": split("itemsets/fruithut.txt"),
        "foodmart": split("utilities/foodmart.txt"),
        "FIFA, as sets of pages": split("sequences/FIFA.txt"),
    }


def _peers(learnt: Baskets, rows: Baskets) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the lists of item-to-item cosine, and those of the commonest items."""
    items = np.array(sorted({item for basket in learnt for item in basket}))
    places = {item: place for place, item in enumerate(items)}

    def matrix(some: Baskets) -> sparse.csr_array:
        cells = [(at, places[item]) for at, basket in enumerate(some) for item in basket if item in places]
        return sparse.csr_array((np.ones(len(cells)), np.array(cells).T), shape=(len(some), len(items)))

    def best(scores: np.ndarray) -> list[np.ndarray]:
        scores[matrix(rows).nonzero()] = -1
        return list(items[np.argpartition(-scores, _COUNT)[:, :_COUNT]])

    supports = matrix(learnt).sum(axis=0)
    unit = matrix(learnt) / np.sqrt(supports)
    return best((matrix(rows) @ (unit.T @ unit)).toarray()), best(np.tile(supports, (len(rows), 1)))


def run() -> None:
    table("Hit rate at five", "rps_spark", "Cosine", "The commonest")
    for name, shop in _shops().items():
        baskets = [sorted(set(basket)) for basket in shop]
        learnt = baskets[: len(baskets) * 4 // 5]
        rows = [basket for basket in baskets[len(learnt) :] if len(basket) > 1][:_MOST_TESTED]
        rng = np.random.default_rng(0)
        hidden = [basket.pop(rng.integers(len(basket))) for basket in rows]
        answers = (recommend(rows, n=_COUNT, learn_from=learnt)["items"], *_peers(learnt, rows))
        rates = (np.mean([item in own for item, own in zip(hidden, lists, strict=True)]) for lists in answers)
        row(name, *(f"{rate:.1%}" for rate in rates))
