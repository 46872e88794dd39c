"""A finished stencil shows whether any step from its centre could still lower the value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...problem.jacobian import USELESS, Fit, Spectrum
from ...problem.solver import Domain
from ...problem.types import Array
from .stencil import Stencil

# If the predicted decrease is below this share of the value, one last step is enough.
TOLERANCE = 1e-8
_NEAR = 1e-6  # So it is below this share, if that step proves the prediction right within a tenth.
_ROUNDED = 1e-14  # Below this share, the last step is left out too.
_DEVIATIONS = 6  # A decrease within this many standard deviations of the value may be noise.
_ROUNDING = 1e-15  # Each coordinate has this relative rounding error.
_LEAST_EFFECT = 4  # A coordinate with an effect below this many times the noise is not judged here.
# A coordinate may lie on a plateau if its standard error, or its distance from x0, is this many
# times its size.
_FLAT = 100
_BOUNDARY = 1e-3  # A constraint within this many units is active.
# An optimum holds up to the model's rounding of its inputs, if that is below so many units.
_FINE = 0.02
_SHORTEST = 1e-12  # A step of fewer units counts as none, as happens where the least value is zero.


@dataclass
class Optimality:
    fit: Fit
    is_optimum: bool  # The centre is optimal within the bounds, and no constraint is active.
    # This is the undamped step, if the value could show its decrease and no constraint forbids it.
    last_step: Array | None
    decrease: float  # The Jacobian predicts this decrease for it.
    is_near: bool  # That step ends at the optimum, if it decreases the value about as predicted.


def optimality_of(stencil: Stencil, domain: Domain, is_exact: bool) -> Optimality | None:
    if not (np.isfinite(stencil.slopes).all() and np.isfinite(stencil.intercepts).all()):
        return None
    centre, space, errors = stencil.centre, domain.space, stencil.errors
    jacobian = centre.weigh(stencil.slopes).T
    free = space.continuous
    (below, above) = stencil.bound_distances
    residuals = centre.weigh(stencil.intercepts.mean(axis=0))
    gradient, near = residuals @ jacobian, _SHORTEST * stencil.unit
    is_at_active_bound = ((below >= -near) & (gradient > 0)) | ((above <= near) & (gradient < 0))
    spectrum = Spectrum.of(jacobian * (~is_at_active_bound & (errors < USELESS)), errors)
    seen, size = spectrum.is_seen, float(np.linalg.norm(residuals))
    along, sizes = (residuals @ spectrum.left)[seen], spectrum.sizes[seen]

    # An error of the Jacobian rotates its range, so a part of the residuals seems to lie in it.
    leakage = 3 * size * np.linalg.norm(spectrum.errors[seen] / sizes) / math.sqrt(centre.count)
    rounding = np.abs(jacobian) @ (_ROUNDING * np.abs(centre.place[free]) + near * 1e-3)
    noise = stencil.noise + float(np.linalg.norm(rounding))
    value_noise = _DEVIATIONS * noise * (2 * size + noise) / math.sqrt(centre.count) + noise**2
    grid = spectrum.norms * stencil.resolutions * (stencil.resolutions < _FINE * stencil.unit)
    decrease, tolerance = float(along @ along), TOLERANCE * centre.value + float(grid @ grid) / 4
    step = (
        -(along / sizes) @ spectrum.right[seen] / np.where(spectrum.norms, spectrum.norms, np.inf)
    )
    reach = np.linalg.norm(stencil.slopes[:, centre.count :] * stencil.unit[:, None], axis=0)
    is_hidden = (
        np.array([column.effect for column in stencil.columns]) < _LEAST_EFFECT * stencil.noise
    )
    is_known = (errors < USELESS) | (is_hidden & (not is_exact) & (errors < USELESS).any())
    effects = spectrum.norms * np.maximum(stencil.unit, np.abs(centre.place[free]))
    is_known &= (effects == 0) | (_FLAT * effects > size / math.sqrt(centre.count))
    distances = np.abs(centre.place - domain.origin)[free]
    has_run_away = (distances > _FLAT * np.maximum(stencil.unit, np.abs(domain.origin[free]))).any()
    is_known &= not (has_run_away and seen.sum() < np.count_nonzero(spectrum.norms))
    is_measured = bool(is_known.all() and (centre.constraints < -_BOUNDARY * reach).all())
    is_short = bool((np.abs(step) <= near).all())
    is_small = decrease <= tolerance + value_noise + leakage**2 or is_short

    place = centre.place.copy()
    place[free] += step.clip(below, above)
    level = centre.value - tolerance - value_noise - 2 * decrease * is_small
    at = centre.x, centre.categories, centre.value, centre.residuals, centre.weights
    slopes = stencil.slopes[:, : centre.count].T.copy()
    is_optimum = is_measured and is_small
    fit = Fit(*at, slopes, errors, level, space.at_place(place) if is_optimum else None)
    is_worth_it = _ROUNDED * centre.value + float(rounding @ rounding) < decrease
    is_near = is_measured and decrease <= _NEAR * centre.value
    is_safe = is_exact and not (is_small or centre.constraints.size) and (errors < USELESS).all()
    last_step = (place - centre.place)[free] if is_worth_it and (is_optimum or is_safe) else None
    return Optimality(fit, is_optimum, last_step, decrease, is_near)
