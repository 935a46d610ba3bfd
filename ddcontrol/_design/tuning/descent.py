"""Sequential quadratic programming over one family, from a controller that stabilizes the centre.

The limits are elastic: each may be exceeded at a price. The same descent therefore finds a
controller within them, improves it, and finds the best that can be had where there is none.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, nnls

from ..._base.arrays import Array
from .families import Family
from .goal import Axis, Limits
from .view import View

# Prices, against the logarithm of the error. They exceed what any limit is worth in error, so a
# limit that can be met is met. A limit that the user gave yields last.
_DEFAULT_PRICE, _FIRM_PRICE, _UNSTABLE_PRICE = 15, 60, 300
_NOISE_RATE = 3  # e-folds of noise that count as one of the sensitivity's excess over 1
_LOOSEST = 200  # a sensitivity above which only robust stability counts
_MET = 1e-3  # an excess that is no more than the descent's own tolerance
_VISIBLE = 1.5  # rad between neighbouring frequencies; more is a pole that the grid cannot follow
_WINDOW = 4  # neighbouring frequencies, of which only the worst is a constraint
_STEP = 0.3  # the relative change of the loop that a unit step in the variables makes
_RIDGE = 1e-9  # keeps parameters that hardly change the loop from growing
_ROUNDS, _ITERATIONS = 8, 40  # the variables are scaled anew for each round
_SETTLED = 3e-3  # a round that gains less in merit is the last


@dataclass(frozen=True, eq=False)
class Point:
    """A controller's loops. The error is that of the first axis; the limits hold on all."""

    theta: Array
    views: list[View]
    value: float  # of the objective
    slacks: Array  # the least with which it meets the sensitivity, the noise and robust stability
    merit: float

    @property
    def bound(self) -> float:
        return max(view.bound for view in self.views)

    @property
    def noise(self) -> Array:
        return np.max([view.noise for view in self.views], axis=0)

    @property
    def feasible(self) -> bool:
        return not self.slacks.any()


class Descent:
    """Lowers the load error; or, given an `anchor`, the distance from that controller."""

    def __init__(
        self, family: Family, axes: Sequence[Axis], limits: Limits, anchor: Array | None = None
    ) -> None:
        self.family, self.axes, self.limits, self.anchor = family, axes, limits, anchor
        self.signals = [family.signals(axis.omega, axis.dt) for axis in axes]
        self.scaling = axes[0].goal.scaling(limits)
        self.limited = np.flatnonzero(np.isfinite(limits.noise))
        firm = limits.firm_sensitivity, limits.firm_noise
        self.prices = np.array([*np.where(firm, _FIRM_PRICE, _DEFAULT_PRICE), _UNSTABLE_PRICE])
        self.loosest = max(_LOOSEST, limits.sensitivity)
        self.distance = None if anchor is None else self._views(anchor)[0].metric(limits.noise)

    def point(self, theta: Array) -> Point:
        """Return the loops of a controller, and its merit if it stabilizes the centre."""
        with np.errstate(all="ignore"):
            return self._point(theta)

    def _point(self, theta: Array) -> Point:
        views, limits = self._views(theta), self.limits
        bound = max(view.bound for view in views)
        excess = (min(bound, self.loosest) - 1) / (limits.sensitivity - 1)
        usage = max(view.usage(self.loosest).max() for view in views) if bound > self.loosest else 1
        noise = max(1, *(np.max(view.noise / limits.noise) for view in views))
        slacks = np.array([math.log(max(excess, 1)), math.log(noise) / _NOISE_RATE, usage - 1])
        slacks = np.maximum(slacks - [_MET, _MET, 0], 0)
        value = np.log(views[0].error) if self.anchor is None else self._distance(theta)[0]
        merit = float(value + self.prices @ slacks)
        return Point(theta, views, value, slacks, merit if math.isfinite(merit) else math.inf)

    def price(self, sensitivity: float, noise: float) -> float:
        """Return the price of exceeding the limits by these factors (the sensitivity's, over 1)."""
        return float(self.prices[:2] @ (np.log([sensitivity, noise]) / [1, _NOISE_RATE]))

    def run(self, theta: Array, tick: Callable[[], object]) -> Point:
        """Return the best controller found from this one."""
        best = last = first = self.point(theta)
        for _ in range(_ROUNDS if math.isfinite(best.merit) else 0):
            found, last = self._round(last, first)
            tick()
            gain, best = best.merit - found.merit, min(best, found, key=lambda x: x.merit)
            if gain < _SETTLED * max(1, self.prices @ best.slacks):
                break
        return best

    def worth(self, point: Point) -> tuple[float, float]:
        """Return the share of the error that a set of one plant, and twice the noise, would save.

        These are first-order estimates, from the multipliers of the limits that are reached.
        """
        limit, columns, gains = self.limits.sensitivity, [], []
        for view in point.views:
            usage = view.usage(limit)
            rows = np.flatnonzero(usage > 1 - 5 * _MET)
            columns += list(view.usage_slopes(limit, rows)[0]) if len(rows) else []
            gains += [(x, 0.0) for x in usage[rows] - view.sizes[0, rows] / limit]
            for i in np.flatnonzero(view.noise > (1 - 10 * _MET) * self.limits.noise):
                columns.append(view.noise_slope(int(i)))
                gains.append((0.0, math.log(2)))
        if not columns:
            return 0, 0
        basis = self.basis(point)
        A = basis.T @ np.reshape(columns, (len(columns), -1)).T
        try:
            multipliers = nnls(A, -basis.T @ self.slope(point), maxiter=50 * len(columns))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return 0, 0
        log, noise = -np.expm1(-multipliers @ np.array(gains))
        return float(log), float(noise)

    def _views(self, theta: Array) -> list[View]:
        pairs = zip(self.axes, self.signals, strict=True)
        return [View(axis, signals, theta, self.scaling) for axis, signals in pairs]

    def _distance(self, theta: Array) -> tuple[float, Array]:
        assert self.anchor is not None and self.distance is not None
        step = (theta - self.anchor).ravel()
        square = step @ self.distance @ step
        return math.log1p(max(square, 0)), 2 * self.distance @ step / (1 + square)

    def slope(self, point: Point) -> Array:
        """Return the derivative of the objective in θ."""
        if self.anchor is not None:
            return self._distance(point.theta)[1]
        return point.views[0].error_slope().ravel() / point.views[0].error

    def basis(self, point: Point) -> Array:
        """Return steps in θ that each change the loop by about as much, and in their own way."""
        limits = np.maximum(self.limits.noise, point.noise)
        metric = point.views[0].metric(limits)
        size = np.sqrt(np.diag(metric))
        size = np.where(size > 0, size, np.inf)
        values, vectors = np.linalg.eigh(metric / size / size[:, None])
        return _STEP * vectors / size[:, None] / np.sqrt(np.maximum(values, 0) + _RIDGE)

    def _round(self, start: Point, stable: Point) -> tuple[Point, Point]:
        """Return the best point of one run of SLSQP, and the one from which to go on."""
        problem = _Round(self, start, stable)
        count, limit = len(problem.basis), self.limits.sensitivity
        widest = math.log((self.loosest - 1) / (limit - 1))
        result = minimize(
            problem.objective,
            np.append(np.zeros(count), start.slacks),
            jac=problem.gradient,
            method="SLSQP",
            bounds=[(None, None)] * count + [(0, widest), (0, None), (0, None)],
            constraints={"type": "ineq", "fun": problem.constraints, "jac": problem.jacobian},
            options={"maxiter": _ITERATIONS, "ftol": _MET / 10},
        )
        last = problem.at(result.x)
        return problem.best, last if last and last.merit < problem.best.merit + 1 else problem.best


class _Round:
    """The functions that SLSQP calls. Its variables are a step in θ, then the three slacks."""

    def __init__(self, descent: Descent, start: Point, stable: Point) -> None:
        self.descent, self.start, self.stable = descent, start, stable.views
        self.best, self.basis = start, descent.basis(start)
        self.count = len(self.basis)
        self.last: tuple[Array, Point | None] = np.zeros(self.count), start
        self.windows = [_windows(view) for view in start.views]

    def at(self, x: Array) -> Point | None:
        """Return the point, or None if the step has made the centre's loop unstable."""
        step = x[: self.count]
        if not np.array_equal(step, self.last[0]):
            theta = self.start.theta + (self.basis @ step).reshape(self.start.theta.shape)
            point = self.descent.point(theta) if np.isfinite(theta).all() else None
            if point and point.merit < math.inf and all(map(_alike, point.views, self.stable)):
                self.best = min(self.best, point, key=lambda x: x.merit)
            else:
                point = None
            self.last = step.copy(), point
        return self.last[1]

    def objective(self, x: Array) -> float:
        if (point := self.at(x)) is None:
            return self.start.merit + _UNSTABLE_PRICE
        return point.value + self.descent.prices @ x[self.count :]

    def gradient(self, x: Array) -> Array:
        return np.append(
            self.descent.slope(self.at(x) or self.best) @ self.basis, self.descent.prices
        )

    def constraints(self, x: Array) -> Array:
        point, limits, limited = self.at(x) or self.start, self.descent.limits, self.descent.limited
        _, noise, unstable = x[self.count :]
        pairs = zip(point.views, self.windows, strict=True)
        usage = np.concatenate([view.usage(self._limit(x))[w].max(axis=1) for view, w in pairs])
        loud = np.log([view.noise[limited] / limits.noise[limited] for view in point.views])
        return np.append(1 + unstable - usage, _NOISE_RATE * noise - loud)

    def jacobian(self, x: Array) -> Array:
        point, limit, blocks = self.at(x) or self.best, self._limit(x), []
        for view, windows in zip(point.views, self.windows, strict=True):
            rows = windows[np.arange(len(windows)), view.usage(limit)[windows].argmax(axis=1)]
            slopes, by_limit = view.usage_slopes(limit, rows)
            slacks = np.outer(by_limit, [1 - limit, 0, 0]) + np.array([0, 0, 1])
            blocks.append(np.hstack([-slopes.reshape(len(rows), -1) @ self.basis, slacks]))
        for view, i in itertools.product(point.views, self.descent.limited):
            slope = view.noise_slope(int(i)).ravel() @ self.basis
            blocks.append(np.append(-slope, [0, _NOISE_RATE, 0])[None])
        return np.vstack(blocks)

    def _limit(self, x: Array) -> float:
        slack = min(max(x[self.count], 0), 50)
        return 1 + (self.descent.limits.sensitivity - 1) * math.exp(slack)


def _windows(view: View) -> Array:
    """Return the frequencies' positions, in rows of neighbours."""
    count = len(view.axis.omega)
    return np.minimum(np.arange(math.ceil(count / _WINDOW) * _WINDOW), count - 1).reshape(
        -1, _WINDOW
    )


def _alike(view: View, stable: View) -> bool:
    """Say whether a characteristic function winds as a stable loop's does, and visibly so."""
    ratio = view.characteristic / stable.characteristic
    first, turns = np.angle(ratio[0]), np.angle(ratio[1:] / ratio[:-1])
    # The stable loop may have a pole below the grid, which lags the ratio; this one may not.
    starts_well = -3 * np.pi / 4 < first < np.pi / 4
    return bool(
        starts_well and abs(first + turns.sum()) < np.pi / 2 and abs(turns).max() < _VISIBLE
    )
