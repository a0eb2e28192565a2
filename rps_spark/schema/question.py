"""What a comparison asks of each row beside its items: whether it is in the target, and what it adds to a metric."""

from dataclasses import dataclass
from functools import cached_property

from rps_spark.conditions.tree import Condition, Metric
from rps_spark.options.checks import check_texts


@dataclass(frozen=True)
class Question:
    """The options of a comparison that the reading layer goes by. No state stores them."""

    target: str | None = None
    target_item: str | None = None
    metric: str | None = None
    counts_nulls: bool = False
    """Whether a plain table's nulls are items, as they are in every comparison."""

    def __post_init__(self) -> None:
        check_texts(self)
        _ = self.expressions

    @cached_property
    def parsed_target(self) -> Condition | None:
        if self.target is None:
            return None
        # sqlglot takes long to load, and most runs have no question of this kind.
        from rps_spark.conditions.parsing import parse_condition

        return parse_condition(self.target, "target")

    @cached_property
    def parsed_metric(self) -> Metric | None:
        if self.metric is None:
            return None
        from rps_spark.conditions.parsing import parse_metric

        return parse_metric(self.metric)

    @property
    def expressions(self) -> list[Condition]:
        of_target = [self.parsed_target] if self.parsed_target else []
        return of_target + (self.parsed_metric.expressions if self.parsed_metric else [])

    @property
    def columns(self) -> list[str]:
        """The columns that it names. They make no items."""
        return [name for expression in self.expressions for name in expression.columns]
