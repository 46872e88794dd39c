import moocore
import numpy as np

BEST = 1.21 - 1 / 6  # the hypervolume of the whole front of `spheres`


def spheres(x):
    """Its front spans 0 to 1 in both, for the points from all zeros to all ones."""
    x = np.asarray(x, float)
    return np.array([np.mean(x**2), np.mean((x - 1) ** 2)])


def two_floats(trial):
    return tuple(spheres([trial.suggest_float(name, -2, 3) for name in "ab"]))


def volume(values):
    values = np.asarray(values, float)
    return moocore.hypervolume(values, ref=np.full(values.shape[1], 1.1))


def is_front(values):
    return moocore.is_nondominated(np.asarray(values, float)).all()
