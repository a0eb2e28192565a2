"""Open the pickles of releases 0.1.0 to 0.3.0, which hold objects by the names that their classes then had."""

import sys
from dataclasses import replace
from types import ModuleType
from typing import Any

from rps_spark.conditions import tree
from rps_spark.options.law import Settings
from rps_spark.sampling.sample import Sample
from rps_spark.schema import plan
from rps_spark.schema.inferred import Inferred
from rps_spark.schema.question import Question
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.migrations import migrated
from rps_spark.state.packing import pack, unpack_columns
from rps_spark.state.sketches import entry_of
from rps_spark.state.snapshot import Snapshot, snapshot_from


class _Reading:
    """What is now an `InputSchema`: its options side by side, or from 0.3.0 on in groups."""

    def options(self) -> dict[str, Any]:
        if "syntax" not in vars(self):
            return vars(self)
        groups = (vars(self)[name] for name in ("syntax", "shape", "plain", "timing", "selection", "found"))
        return {name: value for group in groups for name, value in vars(group).items()}


_MODULES: dict[str, dict[str, Any]] = {
    "sampling.settings": {"Settings": Settings},
    "reading.options": {"Reading": _Reading},
    "reading.findings": {"Findings": Inferred},
    "reading.question": {"Question": Question},
    "reading.plain.plan": {"PlainColumn": plan.PlainColumn, "Kind": plan.Kind},
    "reading.conditions.tree": {name: kind for name, kind in vars(tree).items() if isinstance(kind, type)},
}

# A pickle names the class of its outermost object first, whose module imports this one.
for _name, _classes in _MODULES.items():
    _module = sys.modules[f"rps_spark.{_name}"] = ModuleType(f"rps_spark.{_name}")
    vars(_module).update(_classes)


def take_old_snapshot(attributes: dict[str, Any]) -> Snapshot:
    """Take the sample and the schema out of an old object's attributes, with their items in today's spelling."""
    old = attributes.pop("_snapshot", None)
    sample, reading = (old.sample, old.reading) if old else (attributes.pop("_sample"), attributes.pop("_reading"))
    keys = old.keys.entries if old else {}
    options = reading.options()

    def upgraded(sample: Sample, **more: Any) -> Snapshot:
        packed = pack(sample, {"reading": options | more, "cursor": None}, {})
        return snapshot_from(*migrated(*unpack_columns(packed), version=3))

    entries = {
        key: entry_of(upgraded(each.content, by=(), key_types=()).sample)
        for key, each in keys.items()
        if isinstance(each.content, Sample)
    }
    return replace(upgraded(sample), keys=KeyIndex({**keys, **entries}))
