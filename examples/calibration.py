"""Fit Lotka and Volterra's equations to the pelts of hares and lynx, and draw the fit.

The data are the Hudson's Bay Company's, in thousands, for 1900 to 1920. They are after E. P. Odum,
Fundamentals of Ecology (1953). It needs SciPy and the extra `plot`.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

from lmcma_plugins import least_squares

YEARS = np.arange(1900, 1921)
HARES = """30 47.2 70.2 77.4 36.3 20.6 18.1 21.4 22 25.4 27.1 40.3 57 76.6 52.3 19.5 11.2 7.6 14.6
16.2 24.7"""
LYNX = "4 6.1 9.8 35.2 59.4 41.7 19 13 8.3 9.1 7.4 8 12.3 19.5 45.7 51.1 29.7 15.8 9.7 10.1 8.6"
PELTS = np.array([HARES.split(), LYNX.split()], float)
START = {"birth": 0.8, "predation": 0.04, "death": 0.8, "growth": 0.02, "hares": 30, "lynx": 4}


def log_populations(p, years):
    birth, predation, death, growth, *first = p

    def rates(year, logs):
        hares, lynx = np.exp(logs)
        return birth - predation * lynx, growth * hares - death

    return solve_ivp(rates, years[[0, -1]], np.log(first), t_eval=years, rtol=1e-7, atol=1e-7).y


def residuals(p):
    with np.errstate(over="ignore"):  # in steps that the solver rejects
        return log_populations(p, YEARS) - np.log(PELTS)


def draw(fit, path):
    """The band is two standard deviations of the fitted curve."""
    years = np.linspace(1900, 1920, 200)
    curves = log_populations(fit.x, years)
    axes = np.linalg.cholesky(fit.covariance).T
    slopes = [(log_populations(fit.x + 0.01 * axis, years) - curves) / 0.01 for axis in axes]
    bands = 2 * np.linalg.norm(slopes, axis=0)
    plot = Figure(figsize=(7, 3.2), layout="constrained").subplots()
    for name, pelts, curve, band in zip(("hares", "lynx"), PELTS, curves, bands, strict=True):
        (line,) = plot.plot(years, np.exp(curve), label=name)
        plot.fill_between(years, np.exp(curve - band), np.exp(curve + band), alpha=0.2)
        plot.plot(YEARS, pelts, "o", color=line.get_color(), markersize=4)
    plot.set(xticks=YEARS[::5], ylabel="thousands of pelts")
    plot.legend()
    plot.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    fit = least_squares(residuals, [*START.values()], bounds=(1e-4, 100), names=[*START], seed=1)
    print(fit)
    assert fit.success
    draw(fit, sys.argv[1] if len(sys.argv) > 1 else "calibration.png")
