"""The minimum of a bond's curve and its curvature, with the error of the fit's form.

A fit is a polynomial in u = (1 - (r0 / r)^p) / p, which for p = 1 is the variable of Simons, Parr
and Finlan. How far the answer moves with p and with the degree measures what the form leaves out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.series.propagation import weighted_sum

# A parabola in u has a curve's anharmonicity if p = -1 - a1, with Dunham's a1. That is p = 0.6 for
# H2, 1.7 for N2 and 6 for a Lennard-Jones curve.
# Three points cannot tell it, and more can to within the last of these.
_USUAL_POWER, _POWERS, _DOUBT_ON_POWER = 2.0, (0.3, 6.5), 1.0
_MARGIN = 2  # on the spread of such fits, since the narrowest of many is reported
_HIGHEST_DEGREE, _MOST_POINTS = 6, 25


@dataclass(frozen=True)
class Fit:
    polynomial: Polynomial
    centre: float
    power: float
    span: tuple[float, float]  # of the distances
    values: np.ndarray  # the minimum's distance, and the root of the force constant
    gradients: np.ndarray  # [value, point], by the points' energies

    @property
    def natural_power(self) -> float:
        """The p for which the curve has no cubic term at its minimum."""
        at = _variable(self.values[0], self.centre, self.power)
        cubic = self.polynomial.deriv(3)(at) / self.polynomial.deriv(2)(at) / 3
        return float(np.clip(self.power - cubic * (1 - self.power * at), *_POWERS))

    def energy(self, distances: np.ndarray) -> np.ndarray:
        return np.asarray(self.polynomial(_variable(distances, self.centre, self.power)))


@dataclass(frozen=True)
class Minimum:
    fit: Fit
    points: int
    from_energies: np.ndarray  # half-widths of the two values
    from_form: np.ndarray

    @property
    def uncertainties(self) -> np.ndarray:
        return np.asarray(self.from_energies + self.from_form)


def _variable(distances: np.ndarray, centre: float, power: float) -> np.ndarray:
    return np.asarray((1 - (centre / distances) ** power) / power)


def minimum_of(distances: Sequence[float], limits: Sequence[FullCI]) -> Minimum | None:
    """The fit with the narrowest intervals, among those to the points nearest the lowest."""
    lowest = min(range(len(limits)), key=lambda n: limits[n].value)
    centre = distances[lowest]
    # The steep inner wall is as hard to fit as a long stretch of the outer branch.
    order = sorted(range(len(limits)), key=lambda n: abs(math.log(distances[n] / centre)))
    found = [
        minimum
        for count in range(3, min(len(order), _MOST_POINTS) + 1)
        for degree in range(2, min(count - 1, _HIGHEST_DEGREE) + 1)
        if (
            minimum := _tested(
                np.array([distances[n] for n in order[:count]]),
                [limits[n] for n in order[:count]],
                degree,
            )
        )
    ]
    return min(found, key=lambda x: (x.uncertainties / x.fit.values).sum(), default=None)


def _tested(distances: np.ndarray, limits: list[FullCI], degree: int) -> Minimum | None:
    energies = np.array([x.value for x in limits])
    fit, others = _fit(distances, energies, degree, _USUAL_POWER), _POWERS
    if fit and degree > 2:
        fit = _fit(distances, energies, degree, power := fit.natural_power)
        others = (max(power - _DOUBT_ON_POWER, 0.01), power + _DOUBT_ON_POWER)
    if not fit:
        return None
    rivals = [_fit(distances, energies, degree, power) for power in others]
    if degree + 1 < len(distances):
        rivals.append(_fit(distances, energies, degree + 1, fit.power))
    elif degree > 2:
        rivals.append(_fit(distances[:-1], energies[:-1], degree - 1, fit.power))
    if not all(rivals):
        return None
    form = np.max([abs(x.values - fit.values) for x in rivals if x], axis=0)
    form *= _MARGIN if degree > 2 else 1
    noise = [weighted_sum(gradient, limits).uncertainty for gradient in fit.gradients]
    return Minimum(fit, len(distances), np.array(noise), form)


def _fit(distances: np.ndarray, energies: np.ndarray, degree: int, power: float) -> Fit | None:
    """None unless it has a minimum between the distances, of which the first is the lowest's."""
    centre = float(distances[0])
    u = _variable(distances, centre, power)
    scale = np.abs(u).max()
    powers = np.arange(degree + 1)
    to_coefficients = np.linalg.pinv((u[:, None] / scale) ** powers) / scale ** powers[:, None]
    curve = Polynomial(to_coefficients @ (energies - energies[0])) + energies[0]
    flat = [x.real for x in np.atleast_1d(curve.deriv().roots()) if not x.imag]
    minima = [x for x in flat if u.min() < x < u.max() and curve.deriv(2)(x) > 0]
    if not minima:
        return None
    at = min(minima, key=abs)
    second, third = curve.deriv(2)(at), curve.deriv(3)(at)
    distance = centre * (1 - power * at) ** (-1 / power)
    slope = (1 - power * at) / distance  # du/dr
    root = math.sqrt(second) * slope
    # How each follows a point's energy, to first order.
    own = [Polynomial(column) for column in to_coefficients.T]
    shifts = np.array([-x.deriv()(at) / second for x in own])
    bends = np.array([x.deriv(2)(at) for x in own]) + third * shifts
    of_root = root * (bends / (2 * second) - (power + 1) * shifts / (slope * distance))
    span = (float(distances.min()), float(distances.max()))
    values, gradients = np.array([distance, root]), np.array([shifts / slope, of_root])
    return Fit(curve, centre, power, span, values, gradients)
