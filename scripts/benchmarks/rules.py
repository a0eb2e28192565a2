"""The 100 rules of highest leverage, beside Kingfisher, which needs no threshold either, and mlxtend, which does."""

import csv
import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks.measuring import WORK, in_turn, public, row, rps, seconds, table

_ANSWER = WORK / "rules.jsonl"
_COUNT = 100
_KINGFISHERS_LEVERAGE = 5

Baskets = list[list[str]]
Leverages = dict[tuple[frozenset[str], str], float]


def _words(path: Path) -> Baskets:
    return [line.split() for line in path.read_text().splitlines()]


def _cells(path: Path) -> Baskets:
    return [[cell.strip() for cell in line if cell] for line in csv.reader(path.read_text().splitlines())]


def _named_cells(path: Path) -> Baskets:
    header, *lines = csv.reader(path.read_text().splitlines())
    return [[f"{name}={cell}" for name, cell in zip(header, line, strict=True)] for line in lines]


def _without_rare_items(baskets: Baskets, least_support: int) -> Baskets:
    if least_support <= 1:
        return baskets
    supports = Counter(item for basket in baskets for item in basket)
    return [[item for item in basket if supports[item] >= least_support] for basket in baskets]


def _kingfisher(baskets: Baskets) -> Leverages:
    from kingfisher_bnb import find_rules_from_data

    numbers: dict[str, int] = {}
    data = [[numbers.setdefault(item, len(numbers)) for item in basket] for basket in baskets]
    items = list(numbers)
    options = {"q": _COUNT, "l_max": 3, "t_type": 1, "m_threshold": 0.0, "measure_type": _KINGFISHERS_LEVERAGE}
    leverages = {}
    for rule in find_rules_from_data(data, len(items) - 1, **options):
        sides = frozenset(items[number] for number in rule.antecedent), items[rule.consequent]
        leverages[sides] = (rule.frequency_xa - rule.frequency_x * rule.frequency_a / len(data)) / len(data)
    return leverages


def _mlxtend(baskets: Baskets, support: int) -> pd.DataFrame:
    from mlxtend.frequent_patterns import association_rules, fpgrowth
    from mlxtend.preprocessing import TransactionEncoder

    encoder = TransactionEncoder().fit(baskets)
    one_hot = pd.DataFrame(encoder.transform(baskets), columns=encoder.columns_)
    itemsets = fpgrowth(one_hot, (support - 0.5) / len(baskets), use_colnames=True, max_len=3)
    return association_rules(itemsets, min_threshold=0).nlargest(_COUNT, "leverage")


def _measure(name: str, path: Path, options: str, read: Callable[[Path], Baskets], least_support: int = 1) -> None:
    def ours() -> None:
        rps("rules", path, *options.split(), "--sort", "leverage", "-n", _COUNT, "--output", _ANSWER)

    theirs: Leverages = {}
    result = in_turn(ours, lambda: theirs.update(_kingfisher(_without_rare_items(read(path), least_support))), rounds=3)
    rules = [json.loads(line) for line in _ANSWER.read_text().splitlines()]
    found = {(frozenset(rule["antecedent"]), rule["consequent"][0]): rule["leverage"] for rule in rules}
    # The two leave out redundant rules by different tests, so the lists end at different leverages.
    due = [sides for sides, leverage in theirs.items() if leverage > min(found.values()) + 1e-9]
    shared = [sides for sides in due if abs(found.get(sides, -1) - theirs[sides]) < 1e-9]
    has_same_best = abs(max(found.values()) - max(theirs.values())) < 1e-9
    threshold = min(rule["support"] for rule in rules)
    mlxtend = seconds(lambda: _mlxtend(_without_rare_items(read(path), threshold), threshold))
    row(
        name,
        result.ours,
        result.yardstick,
        f"{result.ratio:.2f}",
        mlxtend,
        has_same_best,
        f"{len(shared)} of {len(due)}",
    )


def run() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    titles = ("rps_spark (s)", "Kingfisher (s)", "Ratio", "mlxtend (s)", "Same best leverage", "Its rules that we list")
    table("The top 100 by leverage", *titles)
    # Kingfisher takes minutes over retail's 16,000 items, so it is spared those too rare for the answer.
    _measure("retail", public("itemsets/retail.txt"), "", _words, least_support=200)
    _measure("groceries", public("tables/groceries.csv"), "", _cells)
    _measure("mushrooms", public("plain/mushrooms.csv"), "--columns all", _named_cells)
