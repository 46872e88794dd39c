"""What a stencil says about its centre: whether a step from there could still gain anything."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...problem.jacobian import USELESS, Fit, Spectrum
from ...problem.solver import Domain
from ...problem.types import Array
from .stencil import Stencil

TOLERANCE = 1e-8  # of the value: with no more to gain, one last step is enough
_ROUNDED = 1e-14  # and with no more than this, none
_LUCK = 6  # standard deviations of the value
_ROUNDING = 1e-15  # of each coordinate
_HIDDEN = 4  # times the noise: a coordinate with less effect is left to the poll
_FLAT = 100  # times its size: a coordinate so uncertain, or so far out, may be on flat ground
_BOUNDARY = 1e-3  # in units: a constraint so near is active
_SHORTEST = 1e-12  # in units: a step that leads to a value of zero


@dataclass
class StencilFinding:
    fit: Fit
    is_optimum: bool  # within the bounds, and with no constraint that is active
    last_step: Array | None  # if it is, and the value could show the gain


def finding_of(stencil: Stencil, domain: Domain, is_exact: bool) -> StencilFinding | None:
    if not (np.isfinite(stencil.slopes).all() and np.isfinite(stencil.intercepts).all()):
        return None
    centre, space, errors = stencil.centre, domain.space, stencil.errors
    jacobian, free, (below, above) = centre.weigh(stencil.slopes).T, space.continuous, stencil.room
    residuals = centre.weigh(stencil.intercepts.mean(axis=0))
    gradient, near = residuals @ jacobian, _SHORTEST * stencil.unit
    is_pressed = ((below >= -near) & (gradient > 0)) | ((above <= near) & (gradient < 0))
    spectrum = Spectrum.of(jacobian * (~is_pressed & (errors < USELESS)), errors)
    seen, size = spectrum.is_seen, float(np.linalg.norm(residuals))
    along, sizes = (residuals @ spectrum.left)[seen], spectrum.sizes[seen]

    # An error of the Jacobian turns its range, and so a part of the residuals seems to lie in it.
    turned = 3 * size * np.linalg.norm(spectrum.errors[seen] / sizes) / math.sqrt(centre.count)
    rounding = np.abs(jacobian) @ (_ROUNDING * np.abs(centre.place[free]) + near * 1e-3)
    noise = stencil.noise + float(np.linalg.norm(rounding))
    luck = _LUCK * noise * (2 * size + noise) / math.sqrt(centre.count) + noise**2
    gain, tolerance = float(along @ along), TOLERANCE * centre.value
    step = (
        -(along / sizes) @ spectrum.right[seen] / np.where(spectrum.norms, spectrum.norms, np.inf)
    )
    reach = np.linalg.norm(stencil.slopes[:, centre.count :] * stencil.unit[:, None], axis=0)
    is_hidden = np.array([column.effect for column in stencil.columns]) < _HIDDEN * stencil.noise
    is_known = (errors < USELESS) | (is_hidden & (not is_exact) & (errors < USELESS).any())
    effects = spectrum.norms * np.maximum(stencil.unit, np.abs(centre.place[free]))
    is_known &= (effects == 0) | (_FLAT * effects > size / math.sqrt(centre.count))
    distances = np.abs(centre.place - domain.origin)[free]
    has_run_away = (distances > _FLAT * np.maximum(stencil.unit, np.abs(domain.origin[free]))).any()
    is_known &= not (has_run_away and seen.sum() < np.count_nonzero(spectrum.norms))
    is_measured = bool(is_known.all() and (centre.constraints < -_BOUNDARY * reach).all())
    is_small = gain <= tolerance + luck + turned**2 or bool((np.abs(step) <= near).all())

    place = centre.place.copy()
    place[free] += step.clip(below, above) * is_small
    level = centre.value - tolerance - luck - 2 * gain * is_small
    at = centre.x, centre.categories, centre.value, centre.residuals, centre.weights
    slopes = stencil.slopes[:, : centre.count].T.copy()
    is_optimum = is_measured and is_small
    fit = Fit(*at, slopes, errors, level, space.at_place(place) if is_optimum else None)
    is_worth_it = is_optimum and _ROUNDED * centre.value + float(rounding @ rounding) < gain
    return StencilFinding(fit, is_optimum, (place - centre.place)[free] if is_worth_it else None)
