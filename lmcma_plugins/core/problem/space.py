"""The space has numeric parameters with their bounds, steps and scales, and categorical ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .box import Box
from .types import Array, Plain, carried_over

_FEW_OPTIONS = 16  # This limit is on the sum over all categorical parameters.
# Random points lie within the first number of steps, or anywhere in a range of at most the second.
_REACH, WHOLE_BOX = 4, 10


class Space:
    """The space translates between three forms of the numeric parameters.

    *x* has the values that the user's function gets. Its *place* lies in the box: it has the
    logarithm of each logarithmic parameter, and need not be rounded. A *point* lies in the
    unbounded search space, which `Box` maps onto the places. A *host* is a framework such as Optuna
    or Nevergrad, and a *choice* is a categorical parameter.

    Args:
        lower, upper: The bounds of a parameter may be infinite or equal.
        sigma0: The initial step size of a logarithmic parameter is that of its logarithm.
        step: Values are rounded to multiples of this from ``lower``, or from 0 without such a
            bound. Zero leaves a parameter continuous.
        logarithmic: This mask marks the parameters that are searched by their logarithm.
        host_steps: These gaps between values replace ``step`` if a host does the rounding.
        choices: Each choice has this many options.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        sigma0: Array,
        *,
        step: Array | None = None,
        logarithmic: Array | None = None,
        host_steps: Array | None = None,
        choices: Sequence[int] = (),
    ) -> None:
        self.lower, self.upper, self.sigma0 = lower, upper, sigma0
        self.rounded = np.flatnonzero(() if step is None else step)
        self.step = np.zeros(0) if step is None else step[self.rounded]
        self.logarithmic = np.flatnonzero(() if logarithmic is None else logarithmic)
        self.host_steps = host_steps if host_steps is not None and host_steps.any() else None
        self.choices = tuple(choices)
        self.dimension = int(lower.size)
        self.parameters = self.dimension + len(self.choices)
        self.integer_steps_vary = bool(self.rounded.size and self.logarithmic.size)
        self.box = Box(
            self.place_of(lower), self.place_of(upper), sigma0, self._integer_steps_at(upper)
        )
        self.continuous = self._find_continuous()

    @property
    def is_logarithmic(self) -> Array:
        return np.isin(np.arange(self.dimension), self.logarithmic)

    def _find_continuous(self) -> Array:
        """Return the indices of the parameters that a small step changes."""
        integer_steps = self._integer_steps_at(self.upper)
        return np.flatnonzero(
            (self.lower < self.upper) & (True if integer_steps is None else integer_steps == 0)
        )

    @property
    def has_few_options(self) -> bool:
        """This is true if there are choices, with so few options that each can be tried in turn."""
        return 0 < sum(self.choices) <= _FEW_OPTIONS

    @property
    def is_rounded_by_host(self) -> bool:
        return self.host_steps is not None

    @property
    def is_partly_discrete(self) -> bool:
        return self.is_rounded_by_host or bool(self.rounded.size)

    @property
    def has_only_floats(self) -> bool:
        return not (self.choices or self.is_partly_discrete)

    def is_filled(self, steps: Array) -> Array:
        """Return a mask of the coordinates whose whole range a few such steps cover."""
        is_filled: Array = self.box.upper - self.box.lower <= WHOLE_BOX * steps
        return is_filled

    def random_point(self, near: Array, steps: Array, rng: np.random.Generator) -> Array:
        """Draw uniformly from the box, or around ``near`` where it is far wider than the steps."""
        box, centre = self.box, self.box.decode(near)
        reach = steps * np.where(self.is_filled(steps), WHOLE_BOX, _REACH)
        lower, upper = np.maximum(centre - reach, box.lower), np.minimum(centre + reach, box.upper)
        return box.encode(rng.uniform(lower, upper))

    def image_of(self, point: Array) -> Array:
        """Return the numbers of the mirror images, which together with x determine the point."""
        return self.box.image_of(point)

    def unsettled(self, old: Space, point: Array, source: Array) -> Array:
        """Return a mask of the parameters whose new bounds matter at a point of the old space."""
        lower, upper = (carried_over(ends, source, np.nan) for ends in (old.lower, old.upper))
        near = carried_over(old.box.near_bounds(point), source, False)
        near |= self.box.near_bounds(carried_over(point, source, 0.0))
        changed: Array = near & ((lower != self.lower) | (upper != self.upper))
        return changed

    def integer_steps(self, point: Array) -> Array | None:
        """Return the gaps between neighbouring values at a point, or 0 for a continuous one."""
        return self._integer_steps_at(self.decode(point))

    def _integer_steps_at(self, x: Array) -> Array | None:
        if not self.rounded.size:
            return self.host_steps
        integer_steps = np.zeros(x.size)
        integer_steps[self.rounded] = self.step
        integer_steps[self.logarithmic] = np.log1p(
            integer_steps[self.logarithmic] / x[self.logarithmic]
        )
        return integer_steps

    def place_of(self, x: Array) -> Array:
        """Return the place of x in the box."""
        if not self.logarithmic.size:
            return x
        x = x.clip(self.lower, self.upper)
        x[..., self.logarithmic] = np.log(x[..., self.logarithmic])
        return x

    def decode(self, point: Array) -> Array:
        return self.at_place(self.box.decode(point))

    def at_place(self, x: Array) -> Array:
        """Return the x at a place in the box, or at each row of places."""
        if not (self.logarithmic.size or self.rounded.size):
            return x
        x = x.copy()
        x[..., self.logarithmic] = np.exp(x[..., self.logarithmic])
        origin = np.nan_to_num(self.lower[self.rounded], neginf=0.0)
        counts = np.rint((x[..., self.rounded] - origin) / self.step)
        x[..., self.rounded] = origin + counts * self.step
        inside: Array = np.minimum(np.maximum(x, self.lower), self.upper)
        return inside

    def encode(self, x: Array, near: Array | None = None) -> Array:
        """Return a point that decodes to x. Where x is NaN, take ``near``, or else the middle."""
        scaled, unknown = self.place_of(x), np.isnan(x)
        if not unknown.any():
            return self.box.encode(scaled, near)
        middle = self.box.lower / 2 + self.box.upper / 2
        point = self.box.encode(np.where(unknown, middle, scaled), near)
        return point if near is None else np.where(unknown, near, point)

    def to_record(self) -> Plain:
        step, logarithmic = np.zeros(self.dimension), np.zeros(self.dimension, bool)
        step[self.rounded], logarithmic[self.logarithmic] = self.step, True
        return {
            "lower": self.lower,
            "upper": self.upper,
            "sigma0": self.sigma0,
            "step": step,
            "logarithmic": logarithmic,
            "host_steps": self.host_steps,
            "choices": self.choices,
            "margin": self.box.margin,
        }

    @classmethod
    def from_record(cls, record: Plain) -> Space:
        space = cls(**{name: value for name, value in record.items() if name != "margin"})
        # Stored points must decode by the map that they were made in.
        space.box.margin = record["margin"]
        return space
