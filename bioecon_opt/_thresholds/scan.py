"""The upper envelope of the value's branches along a line, and the places where it changes branch.

A few full searches anchor the scan. Between two neighbours, the best optimum of one is carried to the middle.
If its path, long run and slope lie on a smooth curve through theirs, nothing happens in between. Otherwise
the other's is carried there too: two distinct optima start Newton's method on the difference in value, and a
single one halves the interval. So a jump is cornered even where its branches hardly overlap.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bioecon_opt._errors import SolveError
from bioecon_opt._thresholds import merging
from bioecon_opt._thresholds.line import FINE, Line, LocalOptimum
from bioecon_opt._thresholds.ruler import SMALL, Ruler

_WIDEST = 0.26  # of the intervals that may pass as smooth
_SEARCHES_APART = 0.125  # as a share of the values, if fewer than the usual number of them then suffice
_NARROWEST = 1e-8
_RIVALS = 3
_MOST_STEPS = 5000


@dataclass(frozen=True)
class Change:
    """The best policy changes at `share` of the way, from `below` to `above`."""

    kind: str
    share: float
    below: LocalOptimum
    above: LocalOptimum


@dataclass(eq=False)
class Sample:
    """The best optimum known at a `share` of the way. At a tie, the best from each side."""

    share: float
    below: LocalOptimum
    above: LocalOptimum
    rivals: list[LocalOptimum] = field(default_factory=list)


class Scan:
    def __init__(self, line: Line, anchors: int | None = None) -> None:
        self.line, self.space, model = line, line.space, line.space.model
        self.samples: list[Sample] = []
        self._verdicts: dict[tuple[LocalOptimum, LocalOptimum], Change | None] = {}
        self._starts = all(i.start for i in self.space.inputs)
        self._ordered = self._starts and len(model.x) == 1 and model.infinite and model.autonomous
        for end in (0.0, 1.0):
            model.bind(self.space.overrides(line.at(end)))
        found = {end: self.space.attempt(line.at(end)) for end in (0.0, 1.0)}
        ends = [optima[0] for optima, _ in found.values() if optima]
        proved = self._starts and all(proof for _, proof in found.values())
        self.concave = proved and not Ruler(line, ends).apart(*ends)
        # Along the only state of an endless problem, a long run once left behind does not come back.
        plain = self._ordered and not model.discrete and len(ends) == 2 and Ruler(line, ends).together(*ends)
        count = 2 if self.concave or plain else anchors or self._anchors()
        found |= {s: self.space.attempt(line.at(s)) for s in np.linspace(0, 1, count)[1:-1].tolist()}
        if not (best := [optima[0] for optima, _ in found.values() if optima]):
            raise self.space.failure(line.at(0.5))
        self._ruler = Ruler(line, best)
        for share, (optima, _) in found.items():
            self._offer(share, *optima)
        for end, nearest in ((0.0, 0), (1.0, -1)):
            if not found[end][0]:
                self._reach(end, self.samples[nearest].above)

    def _anchors(self) -> int:
        """How many full searches to begin with. Over a narrow range, no branch lives only in the middle."""
        ends = np.array([self.line.start, self.line.end])
        width = (np.ptp(ends, axis=0) / (np.abs(ends).max(axis=0) + np.finfo(float).tiny)).max()
        return min(1 + math.ceil(width / _SEARCHES_APART), 3 if self._ordered else 5)

    def _reach(self, end: float, near: LocalOptimum) -> None:
        """Stop just short of an end where the problem breaks down (as at ln 0), or step there from `near`."""
        share = abs(end - 1e-3)
        at = self.line.at(share)
        if optima := self.space.attempt(at)[0]:
            self.space.excuse(self.line.at(end))
        failure = None if optima else self.space.failure(at)
        if isinstance(failure, SolveError) and failure.status == "unconverged":
            optima = list(filter(None, [self.space.follow(near, at)]))
        if not self._offer(share, *optima):
            raise self.space.failure(at)

    def _offer(self, share: float, *found: LocalOptimum | None) -> bool:
        """Record optima at `share`, and say whether one is better than the best known there."""
        if not (ones := sorted(filter(None, found), key=lambda one: -one.score)):
            return False
        k = bisect.bisect_left(self.samples, share, key=lambda s: s.share)
        if better := k == len(self.samples) or self.samples[k].share != share:
            self.samples.insert(k, Sample(share, ones[0], ones[0]))
        sample, top = self.samples[k], ones[0]
        if self._ruler.beats(top, sample.above) and not (top.same(sample.below) or top.same(sample.above)):
            ones += [sample.below, sample.above]
            sample.below = sample.above = top
            better = True
        kept = [sample.below, sample.above]
        for one in sorted(ones + sample.rivals, key=lambda one: -one.score):
            if len(kept) < 2 + _RIVALS and one not in kept and not any(map(one.same, kept)):
                kept.append(one)
        sample.rivals = kept[2:]
        return better

    def changes(self, *, confirm: bool = True) -> list[Change]:
        """Every change along the line. To `confirm` one, a full search there must find nothing better."""
        while not self.concave:
            pairs = list(pairwise(self.samples))
            if unsettled := next((p for p in pairs if (p[0].above, p[1].below) not in self._verdicts), None):
                if self.space.steps + 50 * self.space.searches > _MOST_STEPS:
                    raise SolveError(
                        f"The best path of {self.space.model.name!r} changes too often to follow, near "
                        f"{self.space.words(unsettled[0].above.at)}. Narrow the range."
                    )
                self._examine(*unsettled)
                continue
            found = [Change("tie", s.share, s.below, s.above) for s in self.samples if s.below is not s.above]
            found += [c for a, b in pairs if (c := self._verdicts[a.above, b.below])]
            if not (confirm and any(map(self._beaten, found))):
                return sorted((c for c in found if 1e-6 < c.share < 1 - 1e-6), key=lambda c: c.share)
        return []

    def _beaten(self, change: Change) -> bool:
        sides = [
            s for s in self.samples if s.below in (change.below, change.above) or s.above is change.below
        ]
        sides = sides[: 2 if change.kind == "jump" else 1]
        return any(self._offer(s.share, *self.space.attempt(s.above.at)[0]) for s in sides)

    def _turns(self, a: LocalOptimum, b: LocalOptimum) -> bool:
        """Whether a parameter takes the long run onto or off a constraint."""
        return not self._starts and None not in (a.corner, b.corner) and a.corner != b.corner

    def _examine(self, left: Sample, right: Sample) -> None:
        """Settle the interval between two neighbours, or learn something new in it."""
        a, b, line, ruler = left.above, right.below, self.line, self._ruler
        width, share = right.share - left.share, (left.share + right.share) / 2
        if self._ordered and not self.space.model.discrete and ruler.together(a, b):
            # On one state in continuous time, paths that tie set off in opposite directions for good.
            self._verdicts[a, b] = None
            return
        if width < _NARROWEST:
            self._name(left, right)
            return
        if width <= _WIDEST and self._merge(left, right):
            return
        first = line.follow(a, share)
        if first and not self._turns(a, b):
            k = self.samples.index(left)
            neighbours = [s.above for s in self.samples[max(k - 1, 0) : k] + self.samples[k + 2 : k + 3]]
            bend = ruler.bend(a, first, b, neighbours)
            if bend <= max(SMALL, 0.15 * ruler.gap(a, b)):
                self._offer(
                    share, first, *self._catching_up(left, a, share), *self._catching_up(right, b, share)
                )
                if bend <= SMALL and width <= _WIDEST:
                    self._verdicts[a, first] = self._verdicts[first, b] = None
                return
        second = line.follow(b, share)
        if first and second and not first.same(second):
            if not ruler.twins(first, second):
                if self._tie(left, right, share, first, second):
                    return
            elif (twin := line.follow(a, right.share)) and ruler.twins(twin, b) and not twin.same(b):
                # Mirror images tie all along the line, so stay with one of them.
                right.below, right.above = twin, twin if right.above is b else right.above
                return
        if first or second:
            self._offer(share, first, second)
        elif width < 1e-3:
            self._name(left, right)
        elif not self._offer(share, *self.space.attempt(line.at(share))[0]):
            raise self.space.failure(line.at(share))

    def _catching_up(self, sample: Sample, best: LocalOptimum, share: float) -> list[LocalOptimum | None]:
        """The rivals at `sample` that could be the best by `share`, carried there."""
        line, reach = self.line, 4 * (share - sample.share)
        return [
            line.follow(rival, share)
            for rival in sample.rivals
            if not (line.slope(rival) - line.slope(best)) * reach
            < best.score - rival.score + self._ruler.noise(best)
        ]

    def _tie(self, left: Sample, right: Sample, share: float, one: LocalOptimum, other: LocalOptimum) -> bool:
        """Newton's method on the difference between two branches. True if the samples have changed."""
        line, ruler, tolerance = self.line, self._ruler, 1e-6
        for _ in range(12):
            parting = line.slope(other) - line.slope(one)
            if not parting > 0 or ruler.twins(one, other):
                return False
            step = (one.score - other.score) / parting
            if tolerance == FINE and abs(step) < 1e-10 + 1e-3 * ruler.noise(one, other) / parting:
                break
            if not left.share < share + step < right.share:
                # The branch from one end may be the better one at the other end too, or tie with it there.
                end, near = (right, one) if step > 0 else (left, other)
                return self._cross(end, near, above=step < 0)
            share, tolerance = share + step, FINE if abs(step) < 1e-3 else tolerance
            ahead = [line.follow(o, share, tolerance) or line.follow(o, share) for o in (one, other)]
            if not (ahead[0] and ahead[1]) or ahead[0].same(ahead[1]):
                return False
            one, other = ahead[0], ahead[1]
        if ruler.beats(one, other) or ruler.beats(other, one):
            return False
        bisect.insort(self.samples, Sample(share, one, other), key=lambda s: s.share)
        return True

    def _cross(self, end: Sample, near: LocalOptimum, *, above: bool) -> bool:
        """Carry `near` to a sample from `above` or below. True if it is better there, or ties."""
        found, ruler = self.line.follow(near, end.share), self._ruler
        if self._offer(end.share, found):
            return True
        own = end.above if above else end.below
        if not found or found.same(own) or ruler.beats(own, found):
            return False
        parting = ruler.rise(own, found) * (1 if above else -1)
        if not (parting > 1e-5 and abs(own.score - found.score) <= 1e-2 * ruler.noise(own, found)):
            return False
        end.below, end.above = (end.below, found) if above else (found, end.above)
        return True

    def _merge(self, left: Sample, right: Sample) -> bool:
        """Look for a place where the long run changes with no jump in policy. True if one is found."""
        a, b, line, ruler = left.above, right.below, self.line, self._ruler
        if self._turns(a, b) and (share := merging.corner(line, a, b, ruler.sizes)) is not None:
            kind, margins, differ = "corner", (0.03, 0.1), self._turns
        elif ruler.apart(a, b) and (share := merging.node(line, a, b)) is not None:
            kind, margins, differ = "threshold", (2e-4, 2e-3), ruler.apart
        else:
            return False
        for margin in margins:
            low, high = max(share - margin, left.share), min(share + margin, right.share)
            if (below := line.follow(a, low)) and (above := line.follow(b, high)):
                break
        else:
            return False
        # Paths that merge have nearly the same value and slope.
        leap = abs(above.score - below.score - (high - low) * (line.slope(below) + line.slope(above)) / 2)
        if not differ(below, above) or abs(ruler.rise(below, above)) > min(50 * margin, 0.3):
            return False
        if leap > 10 * ruler.noise(below, above) + margin * abs(line.slope(above) - line.slope(below)):
            return False
        self._offer(low, below)
        self._offer(high, above)
        self._verdicts[below, above] = Change(kind, share, below, above)
        return True

    def _name(self, left: Sample, right: Sample) -> None:
        """Say what happens in an interval that cannot be divided further."""
        a, b, line, ruler = left.above, right.below, self.line, self._ruler
        if self._cross(left, b, above=True) or self._cross(right, a, above=False):
            return
        width, steepest = (
            right.share - left.share,
            np.abs(np.nan_to_num([line.slope(a), line.slope(b)])).max(),
        )
        kind = None
        if abs(b.score - a.score) > 2 * width * steepest + 100 * ruler.noise(a, b):
            kind = "jump"
        elif ruler.rise(a, b) > max(SMALL, 10 * math.sqrt(width)) and ruler.gap(a, b, slopes=False) > SMALL:
            kind = "tie"
        elif ruler.apart(a, b):
            kind = "threshold"
        elif self._turns(a, b):
            kind = "corner"
        self._verdicts[a, b] = Change(kind, left.share + width / 2, a, b) if kind else None
