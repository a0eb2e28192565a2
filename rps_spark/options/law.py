"""The options that define the law of a sample."""

import math
import secrets
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import is_number, normalise
from rps_spark.options.durations import Duration, parse_duration
from rps_spark.options.periods import Calendar, is_whole_days, months_in
from rps_spark.options.table import OPTIONS
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.limits import MAX_K, MAX_KEPT_ROWS, MAX_PERIODS, MAX_ROW_NORM, MAX_WINDOW_STEPS
from rps_spark.patterns.measures import MEASURES, Measure


@dataclass(frozen=True)
class Settings:
    """The options of the law, checked on creation. With no `measure`, it is `hui` with utilities, or else `freq`."""

    k: int = OPTIONS["k"].default
    measure: str | None = None
    alpha: float | None = None
    min_norm: int = OPTIONS["min_norm"].default
    max_norm: float = OPTIONS["max_norm"].default
    damping: float = OPTIONS["damping"].default
    half_life: Duration | None = None
    time_unit: Duration | None = None
    batch_size: int | None = None
    max_row_norm: int | None = None
    seed: int = field(default_factory=lambda: secrets.randbits(48))
    keep_rows: int = OPTIONS["keep_rows"].default
    max_gap: int | None = None
    window: Duration | None = None
    local_steps: bool = False
    time_zone: str | None = None
    """The zone of local steps and of periods. Without those it is None, since a zone is then no part of the law."""
    period: Duration | None = None
    keep_periods: int = OPTIONS["keep_periods"].default

    def __post_init__(self) -> None:
        self._whole("k", 1, MAX_K)
        self._whole("min_norm", 1, MAX_ROW_NORM)
        self._whole("keep_rows", 0, MAX_KEPT_ROWS)
        self._whole("keep_periods", 1, MAX_PERIODS)
        self._whole("seed", 0, 2**128)
        if self.max_norm in ("inf", math.inf):
            normalise(self, "max_norm", math.inf)
        else:
            self._whole("max_norm", 1, MAX_ROW_NORM, ", or inf")
        for name in ("batch_size", "max_row_norm"):
            if getattr(self, name) is not None:
                self._whole(name, 1, 2**62)
        if self.max_gap is not None:
            self._whole("max_gap", 0, MAX_ROW_NORM)
        if self.min_norm > self.max_norm:
            raise InputError(
                f"{option('min_norm', self.min_norm)} is above {option('max_norm', self.max_norm)}. Raise "
                f"{option('max_norm')}."
            )
        self._check_measure()
        self._check_time()
        self._check_local_steps()
        _ = self.window_steps, self.calendar

    def measure_for(self, has_utilities: bool) -> Measure:
        name = self.measure or ("hui" if has_utilities else "freq")
        return Measure(name, self.alpha, self.min_norm, self.max_norm, self.max_gap)

    @cached_property
    def step_length(self) -> float | None:
        """How much of the time column makes one time step; None takes its values as they are."""
        return None if self.time_unit is None else parse_duration(self.time_unit, "time_unit")[0]

    @cached_property
    def rate(self) -> float:
        """The damping per time step, whichever way it was given."""
        if self.half_life is None:
            return self.damping
        length, in_seconds = parse_duration(self.half_life, "half_life")
        return math.log(2) / length * ((self.step_length or 1) if in_seconds else 1)

    @cached_property
    def window_steps(self) -> int | None:
        if self.window is None:
            return None
        length, in_seconds = parse_duration(self.window, "window")
        if in_seconds and not self.step_length:
            raise InputError(
                f"{option('window', self.window)} slides by whole time steps. Add {option('time_col')}, and "
                f"{option('time_unit', '1h')}."
            )
        steps = length / (self.step_length or 1) if in_seconds else length
        if not math.isclose(steps, round(steps)) or not 1 <= round(steps) <= MAX_WINDOW_STEPS:
            raise InputError(
                f"{option('window', self.window)} is {steps:,.6g} time steps, and must be a whole number of them, "
                f"from 1 to {MAX_WINDOW_STEPS:,}. Change it, or {option('time_unit')}."
            )
        return round(steps)

    @property
    def window_factor(self) -> float:
        """About how many times more draws and rows are held than there would be with no window."""
        return 1 + math.log(self.window_steps or 1)

    @cached_property
    def in_seconds(self) -> bool:
        """Whether an option speaks of real time, so that times must be seconds since 1970."""
        return any(parse_duration(value, "")[1] for value in (self.half_life, self.time_unit) if value is not None)

    @property
    def harmless_lead(self) -> float:
        """How far a row's time may lie ahead before it pushes half the window out, or outweighs others twofold."""
        half_life = math.log(2) / self.rate if self.rate else math.inf
        return min((self.window_steps or math.inf) / 2, half_life) * (self.step_length or 1)

    def steps_of(self, times: Floats) -> Floats:
        """Return the time step in which each time lies."""
        if self.step_length is None:
            return times
        if self.local_steps:
            return Calendar(self.step_length, self.time_zone).periods_of(times).astype(np.float64)
        return np.floor(times / self.step_length)

    def start_of_step(self, step: float) -> float:
        """Return the time at which a time step starts."""
        if self.local_steps and self.step_length:
            return Calendar(self.step_length, self.time_zone).start_of(int(step))
        return step * (self.step_length or 1)

    @cached_property
    def calendar(self) -> Calendar | None:
        return None if self.period is None else Calendar.of(self.period, self.time_zone or "UTC", self.time_unit)

    @property
    def ages(self) -> bool:
        """Whether old rows count less than new ones, or not at all."""
        return bool(self.rate or self.window)

    def without_periods(self, ages: bool = True) -> "Settings":
        """Return the settings of one sample of some periods. Unless it `ages`, all its rows count alike."""
        settings = replace(self, period=None) if self.period else self
        return settings if ages else replace(settings, damping=0, half_life=None, window=None)

    def as_options(self) -> dict[str, Any]:
        """Return the settings in a form that can be given again, and written as JSON."""
        options = {each.name: getattr(self, each.name) for each in fields(self)}
        return options | ({"max_norm": "inf"} if math.isinf(self.max_norm) else {})

    def law(self) -> dict[str, Any]:
        """Return what two samples must share to be merged or continued, by option."""
        return {
            "k": self.k,
            "measure": self.measure,
            "alpha": self.alpha,
            "min_norm": self.min_norm,
            "max_norm": self.max_norm,
            "time_unit": self.step_length,
            "damping": float(f"{self.rate:.14g}"),
            "batch_size": self.batch_size,
            "max_row_norm": self.max_row_norm,
            "max_gap": self.max_gap,
            "window": self.window_steps,
            "local_steps": self.local_steps,
            "time_zone": self.time_zone,
            "period": self.calendar and self.calendar.name,
        }

    def _check_measure(self) -> None:
        if self.measure is not None and self.measure not in MEASURES:
            raise InputError(f"{option('measure', self.measure)} is unknown. Choose from {', '.join(MEASURES)}.")
        if self.alpha is None:
            if self.measure == "decay":
                raise InputError(
                    f"{option('measure', 'decay')} needs {option('alpha')}, a number in (0, 1] such as 0.1."
                )
        elif self.measure != "decay":
            raise InputError(
                f"{option('alpha')} is the base of the decay measure. Add {option('measure', 'decay')}, or drop "
                f"{option('alpha')}."
            )
        elif not is_number(self.alpha) or not 0 < self.alpha <= 1:
            raise InputError(f"{option('alpha')} must be a number in (0, 1], not {self.alpha!r}.")
        else:
            normalise(self, "alpha", float(self.alpha))

    def _check_time(self) -> None:
        if not is_number(self.damping) or not 0 <= self.damping < math.inf:
            raise InputError(f"{option('damping')} must be a finite number, 0 or more, not {self.damping!r}.")
        normalise(self, "damping", float(self.damping))
        if self.half_life is not None and self.damping:
            raise InputError(f"{option('half_life')} stands for a damping. Give it or {option('damping')}, not both.")
        for name in ("half_life", "time_unit", "window", "period"):
            value = getattr(self, name)
            if value is not None and not (name == "period" and months_in(value)):
                length, in_seconds = parse_duration(value, name)
                if math.isinf(length):
                    raise InputError(f"{option(name)} must be finite. Leave it out to have all time count alike.")
                if not isinstance(value, str):
                    normalise(self, name, f"{length!r}s" if in_seconds else repr(length))

    def _check_local_steps(self) -> None:
        normalise(self, "local_steps", bool(self.local_steps))
        normalise(self, "time_zone", (self.time_zone or "UTC") if self.local_steps or self.period else None)
        if self.local_steps and not is_whole_days(self.time_unit):
            raise InputError(
                f"{option('local_steps', True)} starts steps of whole days at midnight. Give a {option('time_unit')} "
                "such as 1d or 1w, or leave it out."
            )

    def _whole(self, name: str, low: int, high: int, also: str = "") -> None:
        value = getattr(self, name)
        if not is_number(value) or not low <= value <= high or value != int(value):
            bounds = f"from {low} to {high:,}" if high < 2**62 else f"of {low} or more"
            raise InputError(f"{option(name)} must be a whole number {bounds}{also}, not {value!r}.")
        normalise(self, name, int(value))
