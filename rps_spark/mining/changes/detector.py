"""Go through the periods in turn, and score each series against its own past."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rps_spark.mining.changes.baselines import Baseline, Spread
from rps_spark.mining.changes.episodes import Episodes
from rps_spark.mining.changes.thresholds import Thresholds
from rps_spark.mining.changes.views import Views
from rps_spark.patterns.compiled import Flags, Floats, Ints

LEAST_HISTORY = 6
"""No period is judged unless so many come before it."""
# A shift is sought in the latest period, and in a run of up to so many.
_LONGEST_RUN = 4
# The errors of one baseline are shared by the periods of a run.
_SHARED_ERROR = 0.15
# Of the runs that score nearly as well as the best, the shortest says since when.
_NEARLY = 0.9
# A change that lasts so many periods is the new normal. A shorter one is a spike, whose end is no news.
_LASTING = 6
# For so many periods, what had begun to move with a finding belongs to it.
_AFTERMATH = 2
# A series with the first score takes part in another's finding, and one with the second has clearly moved.
_INVOLVED = 2.0
_UNUSUAL = 2.5
# A slice that gains or loses this share of the usual rows moves the shares of all others.
_LARGE = 0.15
# Counts below this seem more regular than they are, since they cannot fall far.
_MANY_ROWS = 10


class Verdict(NamedTuple):
    """How each series stands in one period. Series 0 is that of all rows.

    scores: (series,) with a sign; the best over the runs of periods that end here.
    thresholds: (series,) the size that a score must pass.
    runs: (series,) the number of periods in that run.
    observed, expected: (views, series) the period's own figure, and its relative one.
    """

    period: int
    scores: Floats
    thresholds: Floats
    runs: Ints
    observed: Floats
    expected: Floats

    @property
    def are_found(self) -> Flags:
        return np.abs(self.scores) > self.thresholds


class Detector:
    """Judges each period of some views by the earlier ones alone. `seasons` are the lengths of cycles, in periods."""

    def __init__(self, views: Views, seasons: Sequence[int], false_alarms: float) -> None:
        self.views = views
        series = views.own.values.shape[1]
        self._baselines = [Baseline(view, seasons) for view in (views.own, views.relative)]
        self._spreads = Spread((2, series))
        self._run_spreads = Spread((_LONGEST_RUN - 1, series))
        self._thresholds = Thresholds(false_alarms)
        self._episodes = Episodes(series)
        self._recent = deque[tuple[Floats, Floats]](maxlen=_LONGEST_RUN)
        """The news and the figures of the latest periods, the latest first."""
        self._can_move = np.arange(series) == 0
        self._lead = 0
        self._found_at = -_AFTERMATH
        self._moved = np.zeros(series)
        """The series and the period of the latest finding, and the sum of each series' scores since then."""

    def verdicts(self) -> Iterator[Verdict]:
        for period in range(1, len(self.views.own.values)):
            verdict = self._judge(period)
            if period >= LEAST_HISTORY:
                yield verdict

    def _judge(self, period: int) -> Verdict:
        expected, deviations = np.array([baseline.expect(period) for baseline in self._baselines]).transpose(1, 0, 2)
        figures = np.array([[baseline.view.values[period] for baseline in self._baselines], expected])
        scores = self._scores(period, figures, deviations)
        self._end_spikes(period, figures)
        self._recent.appendleft((self._news(period, scores), figures))
        of_runs, by_run = self._runs()
        strengths = np.abs(by_run)
        best = np.take_along_axis(by_run, strengths.argmax(axis=0)[None], axis=0)[0]
        runs = (strengths >= _NEARLY * np.abs(best)).argmax(axis=0)

        self._can_move |= np.abs(deviations[0]) > _INVOLVED
        is_novel = self.views.novelty[max(period + 1 - _LONGEST_RUN, 0) : period + 1].max(axis=0) > 0
        thresholds = self._thresholds.of_series(is_novel, int(self._can_move.sum()), _LONGEST_RUN)
        is_found = np.abs(best) > thresholds
        top = int(np.abs(best * is_found).argmax())
        if period >= LEAST_HISTORY and is_found.any():
            involved = by_run[runs[top]] * (strengths[runs[top]] > _INVOLVED)
            self._episodes.close(is_found)
            self._open(period, np.sign(np.where(is_found, best, involved)), np.where(is_found, runs, runs[top]))
            self._lead, self._found_at, self._moved = top, period, scores.copy()
        if period >= LEAST_HISTORY // 2:
            self._thresholds.add(np.abs(best), is_novel)
        self._learn(period, scores, figures, deviations, of_runs)
        return Verdict(period, best, thresholds, runs + 1, figures[0], expected)

    def _scores(self, period: int, figures: Floats, deviations: Floats) -> Floats:
        """Score slices by their relative figures. Once a large one has moved, their own figures must go along."""
        sizes = self._spreads.sizes
        skews = [
            each.view.skew(period, figures[0, at], figures[1, at], sizes[at]) for at, each in enumerate(self._baselines)
        ]
        own, relative = deviations / sizes * skews
        weaker = np.where(own * relative > 0, np.sign(own) * np.minimum(np.abs(own), np.abs(relative)), 0)
        observed, expected = figures[:, 0]
        is_large = (np.abs(observed - expected) > _LARGE * expected[0]) | (not self.views.own.counts_rows)
        scores = weaker if (np.abs(weaker) > _UNUSUAL)[1:][is_large[1:]].any() else relative
        scores[0] = own[0]
        novelty = self.views.novelty[period]
        return np.where(novelty > np.abs(scores), novelty, scores)

    def _end_spikes(self, period: int, figures: Floats) -> None:
        """Close the episodes whose series is clearly nearer to its old level than to its new one."""
        episodes = self._episodes
        if not episodes.are_open.any():
            return
        have_ended = []
        for at, baseline in enumerate(self._baselines):
            observed, expected = figures[:, at]
            levels = np.array([expected, baseline.shifted(expected, *episodes.levels[:, at])])
            deviations = baseline.view.deviation(period, observed, levels)
            from_old, from_new = episodes.directions * deviations / self._spreads.sizes[at]
            have_ended.append((from_old < _UNUSUAL) & (from_new < -_UNUSUAL))
        episodes.close(np.append(have_ended[0][0], have_ended[1][1:]))

    def _news(self, period: int, scores: Floats) -> Floats:
        """Return what is new in some scores. A finding that began within its period shows in full only after it."""
        episodes = self._episodes
        news = episodes.news_in(scores)
        if period - self._found_at <= _AFTERMATH and scores[self._lead] * episodes.directions[self._lead] > _UNUSUAL:
            episodes.open(np.sign(news) * (np.abs(news) > _INVOLVED) * (news * self._moved > 0))
            news = np.where(scores * episodes.directions > 0, 0, scores)
        self._moved += scores
        return news

    def _runs(self) -> tuple[Floats, Floats]:
        """Return (runs, series) the scores of the runs that end here: plain, and by each series' usual spread."""
        totals = np.zeros((_LONGEST_RUN, len(self._moved)))
        totals[: len(self._recent)] = np.cumsum([news for news, _ in self._recent], axis=0)
        lengths = np.arange(1, _LONGEST_RUN + 1)[:, None]
        plain = totals / np.sqrt(lengths * (1 + _SHARED_ERROR * (lengths - 1)))
        # A run whose last period does not go along has ended, and is no news now.
        goes_on = 3 * lengths * totals * totals[0] >= totals**2
        return plain, np.vstack([plain[:1], plain[1:] / self._run_spreads.sizes]) * goes_on

    def _open(self, period: int, directions: Floats, runs: Ints) -> None:
        """Open episodes, and move to each from its series' history the `runs` periods before this one."""
        self._episodes.open(directions)
        for back, (news, figures) in enumerate(self._recent):
            is_within = (directions != 0) & (back > 0) & (back <= runs)
            self._episodes.add(is_within, news, figures)
            for baseline, expected in zip(self._baselines, figures[1], strict=True):
                baseline.history[period - back, is_within] = expected[is_within]
            news[directions != 0] = 0

    def _learn(self, period: int, scores: Floats, figures: Floats, deviations: Floats, of_runs: Floats) -> None:
        episodes = self._episodes
        episodes.add(episodes.are_open, scores, figures)
        is_ordinary: Flags = ~episodes.are_open
        is_large = (figures[1, 0] >= _MANY_ROWS) & self.views.own.counts_rows
        self._spreads.add(deviations, (episodes.ages <= 1) & np.isfinite(figures[0]), is_large)
        self._run_spreads.add(of_runs[1:], is_ordinary)
        have_lasted = episodes.ages >= _LASTING
        for at, baseline in enumerate(self._baselines):
            baseline.learn(period, figures[1, at], is_ordinary)
            if have_lasted.any():
                past = baseline.history[: period + 1]
                past[:, have_lasted] = baseline.shifted(past[:, have_lasted], *self._recent_levels(at)[:, have_lasted])
        episodes.close(have_lasted)

    def _recent_levels(self, view: int) -> Floats:
        """Return (2, series) the means of what was lately observed and expected, without the most unusual period."""
        figures = np.array([own[:, view] for _, own in self._recent])
        misses = np.abs(figures[:, 0] - figures[:, 1])
        counts = np.isfinite(misses) & (np.arange(len(misses))[:, None] != np.nan_to_num(misses).argmax(axis=0))
        return np.where(counts[:, None], figures, 0).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
