"""NIST's 27 nonlinear regressions, each from a far and a near start, as sums of squares."""

from __future__ import annotations

from collections.abc import Callable
from importlib.resources import files

import numpy as np
from numpy import exp, pi

from ..._hosts import require
from ...core import Array
from .call import Call

Model = Callable[[Array, Array], Array]  # of the parameters and the predictors


def _rational(b: Array, x: Array) -> Array:
    above, below = np.array_split(b, 2)
    ratio: Array = np.polyval(above[::-1], x) / (1 + x * np.polyval(below[::-1], x))
    return ratio


def _wave(x: Array, period: float, cosine: float, sine: float) -> Array:
    return cosine * np.cos(2 * pi * x / period) + sine * np.sin(2 * pi * x / period)


def _peak(x: Array, height: float, centre: float, width: float) -> Array:
    return height * exp(-(((x - centre) / width) ** 2))


_SHARED_MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": lambda b, x: b[0] + _wave(x, 12, *b[1:3]) + _wave(x, *b[3:6]) + _wave(x, *b[6:]),
    "Eckerle4": lambda b, x: _peak(x, b[0] / b[1], b[2], b[1] * 2**0.5),
    "Gauss1 Gauss2 Gauss3": lambda b, x: (
        b[0] * exp(-b[1] * x) + _peak(x, *b[2:5]) + _peak(x, *b[5:])
    ),
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x)),
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1:3] @ exp(-np.outer(b[3:], x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),  # of the logarithm
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}
_MODELS = {name: model for names, model in _SHARED_MODELS.items() for name in names.split()}
_STARTS = ("far", "near")
_FIRST_PARAMETER, _FIRST_OBSERVATION = 40, 60  # lines, the same in every file

NAMES = tuple(f"{name}-{start}" for name in sorted(_MODELS) for start in _STARTS)


def call(name: str) -> Call:
    dataset, start = name.split("-")
    lines = (files(__package__) / "nist_data" / f"{dataset}.dat").read_text().splitlines()
    header = [line.split() for line in lines[_FIRST_PARAMETER:_FIRST_OBSERVATION] if line.strip()]
    x0 = np.array([float(row[2 + _STARTS.index(start)]) for row in header if row[1] == "="])
    least = next(float(row[-1]) for row in header if row[:2] == ["Residual", "Sum"])
    y, *columns = np.loadtxt(lines[_FIRST_OBSERVATION:], unpack=True)
    model, x = _MODELS[dataset], np.squeeze(columns)
    observed = np.log(y) if dataset == "Nelson" else y

    def residuals(b: Array) -> Array:
        with np.errstate(all="ignore"):
            errors: Array = model(b, x) - observed
        return errors

    def squares(b: Array) -> float:
        with np.errstate(all="ignore"):
            return float((residuals(b) ** 2).sum())

    def polish(b: Array) -> float:
        return squares(require("scipy.optimize", "bench").least_squares(residuals, b).x)

    stderr = np.array([float(row[-1]) for row in header if row[1] == "="])
    return Call(squares, x0, least=least, polish=polish, residuals=residuals, stderr=stderr)
