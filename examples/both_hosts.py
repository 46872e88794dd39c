"""Solve a 100-dimensional problem through Optuna and Nevergrad, each with four workers."""

from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import optuna
from tqdm import tqdm

from lmcma_plugins import AsyncLMCMASampler

N, WORKERS, BUDGET = 100, 4, 800
OPTIMUM = np.random.default_rng(0).uniform(-2, 2, N)


def distance(x):
    return float(np.sum((x - OPTIMUM) ** 2))


def advance(bar, best):
    bar.set_postfix_str(f"best {best:.1e}", refresh=False)
    bar.update()


def through_optuna(bar):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=AsyncLMCMASampler())
    study.optimize(
        lambda trial: distance([trial.suggest_float(f"x{i}", -5, 5) for i in range(N)]),
        n_trials=BUDGET,
        n_jobs=WORKERS,
        callbacks=[lambda study, trial: advance(bar, study.best_value)],
    )
    return study.best_value


def through_nevergrad(bar):
    space = ng.p.Array(shape=(N,), lower=-5, upper=5)
    optimizer = ng.optimizers.registry["AsyncLMCMA"](space, budget=BUDGET, num_workers=WORKERS)
    losses = []

    def note(optimizer, candidate, loss):
        losses.append(loss)
        advance(bar, min(losses))

    optimizer.register_callback("tell", note)
    with ThreadPoolExecutor(WORKERS) as pool:
        return optimizer.minimize(distance, executor=pool).loss


if __name__ == "__main__":
    print(f"n = {N}, {WORKERS} workers, f = {distance(np.zeros(N)):.0f} at the start")
    for name, solve in (("Optuna", through_optuna), ("Nevergrad", through_nevergrad)):
        with tqdm(total=BUDGET, desc=name, unit="eval") as bar:
            best = solve(bar)
        print(f"{name}: best value {best:.1e}")
