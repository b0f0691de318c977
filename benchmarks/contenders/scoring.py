"""A contender's result against the known answer. All errors are relative."""

from dataclasses import dataclass

import numpy as np

TARGETS = {"value": 1e-6, "path": 1e-6, "switch": 1e-5}


@dataclass
class Result:
    value: float
    times: object = ()
    stock: object = ()  # the first state at `times`
    switches: object = None  # if the contender finds them itself
    knots: object = ()  # if not, they are read off the mean control between these
    means: object = ()


def ramsey_value(discount):
    return ((discount + 0.05) / 0.3 - 0.05) ** -0.3 * (0.5**0.7 / 0.7 + 1 / discount)


def ramsey_errors(discount, value, times, stock):
    rest, speed = 0.3 / (discount + 0.05), 0.7 * (discount + 0.05) / 0.3
    exact = (rest + (0.5**0.7 - rest) * np.exp(-speed * np.asarray(times))) ** (1 / 0.7)
    return {"value": abs(value / ramsey_value(discount) - 1), "path": np.abs(stock / exact - 1).max()}


def departure(knots, means):
    """When the control leaves the bound that it starts on, to a small fraction of an element.

    Its running total is a line until then and a smooth curve afterwards, whatever the chatter.
    """
    excess = np.concatenate([[0], np.cumsum((means - means[0]) * np.diff(knots))])
    left = np.argmax(np.abs(means - means[0]) > 0.02 * np.ptp(means))
    near = slice(left + 2, left + 8)
    if len(knots[near]) < 4:
        return knots[left]
    roots = np.polynomial.Polynomial.fit(knots[near], excess[near], 2).roots().real
    return min(roots, key=lambda root: abs(root - knots[left]), default=knots[left])


def errors(problem, result, answer):
    value, switches = answer
    if problem == "ramsey":
        return ramsey_errors(0.04, result.value, result.times, result.stock)
    found = {"value": abs(result.value / value - 1)}
    if switches:
        times = result.switches
        if times is None:
            knots, means = np.asarray(result.knots), np.asarray(result.means)
            times = [departure(knots, means), -departure(-knots[::-1], means[::-1])][: len(switches)]
        same = len(times) == len(switches)
        found["switch"] = np.abs(np.divide(times, switches) - 1).max() if same else np.inf
    return found


def shortfall(found):
    """The worst error as a multiple of its target, so at most 1 if all are met."""
    ratios = [error / TARGETS[name] for name, error in found.items()]
    return float(np.nan_to_num(np.max(ratios), nan=np.inf, posinf=np.inf)) if ratios else np.inf
