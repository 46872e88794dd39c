"""Learn a linear policy for a MuJoCo robot through each host, beside that host's own CMA.

Needs the extras `all` and `gym`, and `cmaes` for Optuna's sampler. Every method gets the same
start, step size, workers and wall-clock time. Two policies are then scored on fresh episodes: the
host's answer, which had the best single episode and may have been lucky, and the centre of the
search, taken as the average of the last policies tried.

    python examples/linear_policy.py --env Walker2d-v5 --seconds 60 --seeds 1 2 3
"""

import argparse
import functools
import itertools
import os
import warnings
from collections import deque
from concurrent.futures import ThreadPoolExecutor

os.environ.setdefault("OMP_NUM_THREADS", "1")  # for every method alike

import gymnasium
import nevergrad as ng
import numpy as np
import optuna
from loky import ProcessPoolExecutor

from lmcma_plugins import AsyncLMCMASampler

SIGMA0 = 0.05
LIMIT = 1.0  # on each weight; Optuna needs a box
LAST_POLICIES = 50  # about three generations of CMA
TEST_EPISODES = 1_000_000  # the first of the seeds that training never uses

_environments: dict[str, gymnasium.Env] = {}


class Task:
    """A policy is a matrix from normalised observations to actions."""

    def __init__(self, name: str) -> None:
        self.name = name
        env = gymnasium.make(name)
        env.action_space.seed(0)
        seen = [env.reset(seed=0)[0]]
        while len(seen) < 5000:
            observation, _, fell, timed_out, _ = env.step(env.action_space.sample())
            seen.append(env.reset()[0] if fell or timed_out else observation)
        self.mean, self.spread = np.mean(seen, axis=0), np.std(seen, axis=0)
        self.size = env.action_space.shape[0] * self.mean.size

    def reward(self, weights: np.ndarray, episode: int) -> float:
        if self.name not in _environments:  # one for each worker process
            _environments[self.name] = gymnasium.make(self.name)
        env = _environments[self.name]
        policy = np.reshape(weights, (-1, self.mean.size)) / self.spread
        observation, total, over = env.reset(seed=episode)[0], 0.0, False
        while not over:
            action = (policy @ (observation - self.mean)).clip(-1, 1)
            observation, reward, fell, timed_out, _ = env.step(action)
            total, over = total + reward, fell or timed_out
        return total


def train_with_optuna(ours: bool, reward, size, seed, workers, seconds) -> np.ndarray:
    names = [f"w{index}" for index in range(size)]
    make_sampler = AsyncLMCMASampler if ours else optuna.samplers.CmaEsSampler
    study = optuna.create_study(
        direction="maximize", sampler=make_sampler(sigma0=SIGMA0 / (2 * LIMIT), seed=seed)
    )
    study.enqueue_trial(dict.fromkeys(names, 0.0))  # else CmaEsSampler starts with random weights
    study.optimize(
        lambda trial: reward(np.array([trial.suggest_float(n, -LIMIT, LIMIT) for n in names])),
        timeout=seconds,
        n_jobs=workers,
    )
    return np.array([study.best_params[name] for name in names])


def train_with_nevergrad(ours: bool, reward, size, seed, workers, seconds) -> np.ndarray:
    weights = ng.p.Array(shape=(size,)).set_mutation(sigma=SIGMA0)
    weights.random_state = np.random.RandomState(seed)
    weights.function.deterministic = False  # else CMA picks a preset with another step size
    optimizer = ng.optimizers.registry["AsyncLMCMA" if ours else "CMA"](weights, 10**6, workers)
    with ThreadPoolExecutor(workers) as threads:
        optimizer.minimize(lambda x: -reward(x), executor=threads, max_time=seconds)
    return optimizer.recommend().value


METHODS = {
    "Optuna AsyncLMCMASampler": functools.partial(train_with_optuna, True),
    "Optuna CmaEsSampler": functools.partial(train_with_optuna, False),
    "Nevergrad AsyncLMCMA": functools.partial(train_with_nevergrad, True),
    "Nevergrad CMA": functools.partial(train_with_nevergrad, False),
}


def train_and_score(task, train, seed, pool, options) -> list[float]:
    """Score the answer and the centre; also return the best training episode, and their count."""
    episodes, rewards, recent = itertools.count(), [], deque(maxlen=LAST_POLICIES)

    def reward(weights: np.ndarray) -> float:
        total = pool.submit(task.reward, weights, next(episodes) % TEST_EPISODES).result()
        rewards.append(total)
        recent.append(weights)
        return total

    def score(weights: np.ndarray) -> float:
        fresh = range(TEST_EPISODES, TEST_EPISODES + options.test_episodes)
        return np.mean(list(pool.map(task.reward, [weights] * len(fresh), fresh)))

    answer = train(reward, task.size, seed, options.workers, options.seconds)
    return [score(answer), score(np.mean(recent, axis=0)), max(rewards), len(rewards)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--env", default="HalfCheetah-v5")
    parser.add_argument("--seconds", type=float, default=60, help="for each method and seed")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--test-episodes", type=int, default=20)
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)  # CmaEsSampler has deprecated sigma0

    task = Task(options.env)
    print(f"{options.env}: {task.size} parameters, {options.seconds:g} s a run")
    with ProcessPoolExecutor(options.workers) as pool:
        list(pool.map(task.reward, np.zeros((8, task.size)), range(8)))  # starts the workers
        for name in options.methods:
            train = METHODS[name]
            runs = [train_and_score(task, train, seed, pool, options) for seed in options.seeds]
            answers, centres, best, episodes = np.array(runs).T
            print(f"{name}: {episodes.mean():.0f} episodes a run, the best at {best.mean():.0f}")
            for label, rewards in (("answer", answers), ("centre", centres)):
                by_seed = rewards.round().tolist()
                print(f"  {label}: mean reward {rewards.mean():.0f}, by seed {by_seed}", flush=True)


if __name__ == "__main__":
    main()
