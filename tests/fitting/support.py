import numpy as np
import scipy.optimize

TIMES = np.linspace(0, 4, 40)
TRUTH, START = np.array([3.0, 1.2, 0.5]), np.array([1.0, 0.5, 1.0])
SIGMA = 0.05


def model(p):
    with np.errstate(all="ignore"):
        return p[0] * np.exp(-p[1] * TIMES) + p[2]


DATA = model(TRUTH) + SIGMA * np.random.default_rng(0).standard_normal(TIMES.size)


def decay(p):
    return model(p) - DATA


def reference(f=decay, x0=START, **options):
    """SciPy's fit, and the standard errors that `curve_fit` would give."""
    fit = scipy.optimize.least_squares(
        f, x0, jac="3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15, **options
    )
    variance = 2 * fit.cost / (fit.fun.size - fit.x.size)
    fit.covariance = variance * np.linalg.pinv(fit.jac.T @ fit.jac)
    fit.stderr = np.sqrt(np.diag(fit.covariance))
    return fit


BEST = reference()


def wide(size, count, seed=0):
    """Residuals that are zero somewhere, and bend."""
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((count, size)) / np.sqrt(size)
    data = np.tanh(matrix @ rng.standard_normal(size))
    return lambda x: np.tanh(matrix @ x[:size]) - data


def drive(es, f, count, workers=1, seed=0):
    """Results return in a random order."""
    rng, running = np.random.default_rng(seed), []
    for _ in range(count):
        running += es.ask_many(workers - len(running))
        candidate = running.pop(rng.integers(max(len(running) // 2, 1)))
        es.tell(candidate, residuals=f(candidate.x))
    return running
