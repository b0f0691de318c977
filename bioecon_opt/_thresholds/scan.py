"""The upper envelope of the value's branches along a line, and the places where it changes branch.

A few full searches anchor the scan. Between two neighbours, the best optimum of one is carried to the middle.
If path, long run and slope there lie halfway between theirs, nothing happens in between. Otherwise the other's
is carried there too: two distinct optima start Newton's method on the difference in value, and one optimum
halves the interval. So a jump is cornered even where its branches hardly overlap.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._solution import reading
from bioecon_opt._statement.parts import Array
from bioecon_opt._thresholds import merging
from bioecon_opt._thresholds.line import Line, Local

_BENT = 4e-3  # the largest departure from a straight line, in each quantity's own size, that passes as smooth
_WIDEST = 0.13  # of the intervals that may pass as smooth
_NARROWEST = 1e-8
_FINE = 1e-8  # the tolerance of the solutions at a tie
_RIVALS = 3
_MOST_STEPS = 3000


@dataclass(frozen=True)
class Change:
    """The best policy changes at `share` of the way, from `below` to `above`."""

    kind: str
    share: float
    below: Local
    above: Local


@dataclass
class Sample:
    """The best optimum known at a `share` of the way. At a tie, the best from each side."""

    share: float
    below: Local
    above: Local
    rivals: list[Local] = field(default_factory=list)


class Scan:
    def __init__(self, line: Line, anchors: int = 5) -> None:
        self.line, self.space = line, line.space
        self.samples: list[Sample] = []
        self._verdicts: dict[tuple[Local, Local], Change | None] = {}
        self._starts = all(i.start for i in self.space.inputs)
        proofs = [self._end(0.0), self._end(1.0)]
        self._measure()
        first, last = (s.above for s in self.samples)
        self.concave = self._starts and all(proofs) and not self._apart(first, last)
        if not self.concave:
            for share in np.linspace(0, 1, anchors)[1:-1].tolist():
                self._search(share)
            self._measure()

    def _end(self, end: float) -> bool:
        """Search at an end of the line, or just inside if the problem breaks down there (as at ln 0)."""
        self.space.model.bind(
            {
                **self.space.values,
                **{i.name: v for i, v in zip(self.space.inputs, self.line.at(end), strict=True)},
            }
        )
        try:
            return self._search(end)
        except (ModelError, SolveError):
            return self._search(abs(end - 1e-3))

    def _search(self, share: float) -> bool:
        optima, proved = self.space.search(self.line.at(share))
        self._offer(share, *optima)
        return proved

    def _measure(self) -> None:
        """The times at which paths are compared, and the sizes of stocks, values and slopes."""
        best = [s.above for s in self.samples]
        ends = [reading.transition_end(one.optimum) for one in best]
        t = np.concatenate([np.linspace(0, end, 40)[1:] for end in (min(ends), max(ends))])
        self._times: Array = np.ceil(t) if self.space.model.discrete else t
        stocks = np.hstack([one.stocks(np.append(0, self._times)) for one in best])
        self._sizes = np.abs(stocks).max(axis=1) + 1e-300
        self._money = max(abs(one.score) for one in best)
        self._steep = float(np.median(np.nan_to_num([abs(self.line.slope(one)) for one in best])))

    def _noise(self, *ones: Local) -> float:
        """The difference in value that is too small to trust."""
        return 1e-7 * max(1e-3 * self._money, *(abs(one.score) for one in ones))

    def _offer(self, share: float, *found: Local | None) -> bool:
        """Record optima at `share`, and say whether one is better than the best known there."""
        ones = sorted((one for one in found if one), key=lambda one: -one.score)
        k = bisect.bisect_left(self.samples, share, key=lambda s: s.share)
        if not ones:
            return False
        if better := k == len(self.samples) or self.samples[k].share != share:
            self.samples.insert(k, Sample(share, ones[0], ones[0]))
        sample = self.samples[k]
        if not better and ones[0].score > sample.above.score + self._noise(ones[0], sample.above):
            ones += [sample.below, sample.above]
            better = not (ones[0].same(sample.below) or ones[0].same(sample.above))
            if better:
                sample.below = sample.above = ones[0]
        kept = [sample.below, sample.above]
        for one in sorted(ones + sample.rivals, key=lambda one: -one.score):
            if len(kept) < 2 + _RIVALS and one not in kept and not any(one.same(other) for other in kept):
                kept.append(one)
        sample.rivals = kept[2:]
        return better

    def changes(self, *, confirm: bool = True) -> list[Change]:
        """Every change along the line. To `confirm` one, a full search there must find nothing better."""
        while not self.concave:
            pairs = list(pairwise(self.samples))
            if unsettled := next((p for p in pairs if (p[0].above, p[1].below) not in self._verdicts), None):
                if self.space.steps > _MOST_STEPS:
                    raise SolveError(
                        f"The best path of {self.space.model.name!r} changes too often to follow, near "
                        f"{self.space.words(unsettled[0].above.at)}. Narrow the range."
                    )
                self._examine(*unsettled)
                continue
            found = [Change("tie", s.share, s.below, s.above) for s in self.samples if s.below is not s.above]
            found += [c for a, b in pairs if (c := self._verdicts[a.above, b.below])]
            if not (confirm and any(self._beaten(change) for change in found)):
                return sorted((c for c in found if 1e-6 < c.share < 1 - 1e-6), key=lambda c: c.share)
        return []

    def _beaten(self, change: Change) -> bool:
        sides = [s for s in self.samples if s.above is change.below or s.below is change.above]
        sides = sides or [s for s in self.samples if s.share == change.share]
        for sample in sides[: 2 if change.kind == "jump" else 1]:
            try:
                optima = self.space.search(sample.above.at)[0]
            except SolveError:
                # Paths crawl beside the place where two long runs merge, and a cold start may not resolve them.
                if change.kind == "tie":
                    raise
                continue
            if self._offer(sample.share, *optima):
                return True
        return False

    def _apart(self, a: Local, b: Local) -> bool:
        """Whether two paths come to rest at different stocks."""
        if a.rest is None or b.rest is None:
            return False
        return bool((np.abs(a.rest - b.rest) > _BENT * self._sizes).any())

    def _bend(self, a: Local, middle: Local, b: Local) -> float:
        """How far `middle` is from halfway between `a` and `b`."""
        three = (a, middle, b)

        def off(rows: list[Array]) -> Array:
            return np.abs(rows[1] - (rows[0] + rows[2]) / 2)

        bends = [(off([one.stocks(self._times) for one in three]).mean(axis=1) / self._sizes).max(initial=0)]
        if len(rests := [one.rest for one in three if one.rest is not None]) == 3:
            bends.append((off(rests) / self._sizes).max(initial=0))
        if not self.space.model.infinite:
            ends = [np.array(one.optimum.path.end) for one in three]
            bends.append(off(ends) / np.max(ends))
        slopes = np.array([self.line.slope(one) for one in three])
        # Where branches cross the slope can only jump up.
        if (rise := np.diff(slopes).max()) > 0:
            bends.append(min(off(list(slopes)), rise) / (4 * max(self._steep, np.abs(slopes).max())))
        return float(max(bends))

    def _examine(self, left: Sample, right: Sample) -> None:
        """Settle the interval between two neighbours, or learn something new in it."""
        a, b, line = left.above, right.below, self.line
        width, share = right.share - left.share, (left.share + right.share) / 2
        if width < _NARROWEST:
            self._corner(left, right)
            return
        first = line.follow(a, share)
        if self._challenge(left, a, share, first) | self._challenge(right, b, share, first):
            return
        turns = not self._starts and None not in (a.corner, b.corner) and a.corner != b.corner
        smooth = first is not None and self._bend(a, first, b) <= _BENT
        if first and smooth and not turns:
            self._offer(share, first)
            if width <= _WIDEST:
                self._verdicts[a, first] = self._verdicts[first, b] = None
            return
        second = line.follow(b, share)
        if first and second and not first.same(second):
            if self._twins(first, second) and (twin := line.follow(a, right.share)) and self._twins(twin, b):
                if not twin.same(b):
                    # Mirror images tie all along the line, so stay with one of them.
                    right.below, right.above = twin, twin if right.above is b else right.above
                    return
            elif self._tie(left, right, share, first, second):
                return
        elif (turns or self._apart(a, b)) and self._merge(left, right):
            return
        if first or second:
            self._offer(share, first, second)
        elif width < 1e-3:
            self._corner(left, right)
        else:
            self._search(share)

    def _challenge(self, sample: Sample, best: Local, share: float, holder: Local | None) -> bool:
        """Carry to `share` the rivals that are catching up. True if one is the best there."""
        for rival in sample.rivals if holder else ():
            gain = (self.line.slope(rival) - self.line.slope(best)) * (share - sample.share)
            if not 4 * gain < best.score - rival.score + self._noise(best):
                found = self.line.follow(rival, share)
                if found and holder and not found.same(holder):
                    self._offer(share, holder, found)
                    if found.score > holder.score + self._noise(found, holder):
                        return True
        return False

    def _twins(self, one: Local, other: Local) -> bool:
        """Whether two optima have the same value, here and close by."""
        slopes = self.line.slope(one), self.line.slope(other)
        level = abs(one.score - other.score) <= self._noise(one, other)
        return level and abs(slopes[0] - slopes[1]) <= 1e-5 * max(self._steep, abs(slopes[0]))

    def _tie(self, left: Sample, right: Sample, share: float, one: Local, other: Local) -> bool:
        """Newton's method on the difference between two branches. True if the samples have changed."""
        line, tolerance = self.line, 1e-6
        for _ in range(12):
            parting = line.slope(other) - line.slope(one)
            if not parting > 0 or self._twins(one, other):
                return False
            step = (one.score - other.score) / parting
            if tolerance == _FINE and abs(step) < 1e-10 + 1e-3 * self._noise(one, other) / parting:
                break
            if not left.share < share + step < right.share:
                # The branch from one end may be the better one at the other end too.
                end, near = (right, one) if step > 0 else (left, other)
                return self._offer(end.share, line.follow(near, end.share))
            tolerance = _FINE if abs(step) < 1e-4 else tolerance
            ahead = [
                line.follow(o, share + step, tolerance) or line.follow(o, share + step) for o in (one, other)
            ]
            if not (ahead[0] and ahead[1]) or ahead[0].same(ahead[1]):
                return False
            share, one, other = share + step, ahead[0], ahead[1]
        else:
            if abs(one.score - other.score) > self._noise(one, other):
                return False
        self.samples = [
            s for s in self.samples if s.share != share or s.above.score > one.score + self._noise(one)
        ]
        if all(s.share != share for s in self.samples):
            bisect.insort(self.samples, Sample(share, one, other), key=lambda s: s.share)
        return True

    def _merge(self, left: Sample, right: Sample) -> bool:
        """Look for a place where the long run changes with no jump in policy. True if one is found."""
        line = self.line
        if right.share - left.share > _WIDEST:
            return False
        found = merging.place(line, left.above, right.below, self._sizes)
        if found is None:
            return False
        kind, share = found
        for margin in (1e-4, 1e-3, 1e-2) if kind == "threshold" else (1e-3, 1e-2):
            low, high = max(share - margin, left.share), min(share + margin, right.share)
            below, above = line.follow(left.above, low), line.follow(right.below, high)
            if not (below and above):
                continue
            if not (self._apart(below, above) if kind == "threshold" else below.corner != above.corner):
                return False
            for own, place, other in ((below, low, above), (above, high, below)):
                crossed = line.follow(other, place)
                if crossed and self._apart(crossed, own) and not self._twins(crossed, own):
                    return False
            self._offer(low, below)
            self._offer(high, above)
            a, b = (next(s for s in self.samples if s.share == place) for place in (low, high))
            if not any(low < s.share < high for s in self.samples):
                self._verdicts[a.above, b.below] = Change(kind, share, a.above, b.below)
            return True
        return False

    def _corner(self, left: Sample, right: Sample) -> None:
        """Name what happens in an interval that cannot be divided further."""
        a, b, line = left.above, right.below, self.line
        if self._offer(left.share, line.follow(b, left.share)) | self._offer(
            right.share, line.follow(a, right.share)
        ):
            return
        width, slopes = right.share - left.share, np.nan_to_num([line.slope(a), line.slope(b)])
        kind = None
        if abs(b.score - a.score) > 2 * width * np.abs(slopes).max() + 100 * self._noise(a, b):
            kind = "jump"
        elif slopes[1] - slopes[0] > max(_BENT, 10 * math.sqrt(width)) * max(self._steep, *np.abs(slopes)):
            kind = "tie"
        elif self._apart(a, b):
            kind = "threshold"
        elif not self._starts and None not in (a.corner, b.corner) and a.corner != b.corner:
            kind = "corner"
        self._verdicts[a, b] = Change(kind, left.share + width / 2, a, b) if kind else None
