"""Learn a linear policy for a MuJoCo robot, beside Augmented Random Search, in equal episodes.

Needs the extra `gym`, and matplotlib for --plot. Both methods start from zero weights and see
observations through the same running normalisation. The policy that each would hand in is scored
on fresh episodes, which do not count as training.

    python examples/linear_policy.py --env Hopper-v5 --episodes 2000 --seeds 1 2 3 --plot curves.png
"""

import argparse
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # one core for each run

import gymnasium
import numpy as np
from loky import ProcessPoolExecutor

from lmcma_plugins import AsyncLMCMA

# From Mania, Guy and Recht (2018), for V2-t: noise, step, directions, and how many are kept.
ARS_SETTINGS = {
    "Hopper-v5": (0.025, 0.01, 8, 4),
    "HalfCheetah-v5": (0.03, 0.02, 32, 4),
    "Walker2d-v5": (0.025, 0.03, 40, 30),
}
SIGMA0 = 0.03  # all that AsyncLMCMA is told, for every robot
TEST_SEEDS = 2**31  # the first of the episodes that training never sees


class Task:
    """A policy is a matrix from normalised observations to actions."""

    def __init__(self, name, seed):
        self.env, self.rng = gymnasium.make(name), np.random.default_rng(seed)
        self.shape = self.env.action_space.shape + self.env.observation_space.shape
        self.size, self.episodes = int(np.prod(self.shape)), 0
        self.sums = np.zeros((3, self.shape[1]))  # of 1, of the observations, of their squares
        self.mean, self.spread = 0.0, 1.0

    def update_normalisation(self):
        self.mean = self.sums[1] / self.sums[0]
        variance = self.sums[2] / self.sums[0] - self.mean**2
        self.spread = np.sqrt(np.maximum(variance, 1e-14))

    def episode(self, weights, seed):
        """Return the reward, the part of it for staying alive, and the observations."""
        policy = np.reshape(weights, self.shape) / self.spread
        seen, total, alive, over = [self.env.reset(seed=seed)[0]], 0.0, 0.0, False
        while not over:
            action = (policy @ (seen[-1] - self.mean)).clip(-1, 1)
            observation, reward, fell, timed_out, info = self.env.step(action)
            seen.append(observation)
            total, alive = total + reward, alive + info.get("reward_survive", 0.0)
            over = fell or timed_out
        return total, alive, np.array(seen)

    def train(self, weights, seed=None):
        """As in ARS, staying alive earns nothing in training, or standing still would be best."""
        seed = int(self.rng.integers(TEST_SEEDS)) if seed is None else seed
        total, alive, seen = self.episode(weights, seed)
        self.sums += [np.ones_like(seen).sum(axis=0), seen.sum(axis=0), (seen**2).sum(axis=0)]
        self.episodes += 1
        return total - alive

    def score(self, weights, episodes):
        return np.mean([self.episode(weights, TEST_SEEDS + i)[0] for i in range(episodes)])


def ars(task, seed, options):
    """Yield the policy after each round."""
    noise, step, count, kept = ARS_SETTINGS[options.env]
    weights, rng = np.zeros(task.size), np.random.default_rng(seed)
    while True:
        directions = rng.standard_normal((count, task.size))
        pairs = [(weights + noise * row, weights - noise * row) for row in directions]
        rewards = np.array([[task.train(policy) for policy in pair] for pair in pairs])
        best = rewards.max(axis=1).argsort()[-kept:]
        slope = (rewards[best, 0] - rewards[best, 1]) @ directions[best] / kept
        weights = weights + step * slope / (rewards[best].std() or 1.0)
        yield weights


def lmcma(task, seed, options):
    """The search chooses each episode's seed. A round is as long as one of ARS."""
    es = AsyncLMCMA(np.zeros(task.size), options.sigma0, seed=seed, stochastic=True)
    while True:
        for _ in range(2 * ARS_SETTINGS[options.env][2]):
            candidate = es.ask()
            es.tell(candidate, -task.train(candidate.x, candidate.seed))
        yield es.recommendation


METHODS = {"AsyncLMCMA": lmcma, "ARS": ars}


def learning_curve(method, seed, options):
    """Return (episodes, reward) at evenly spaced points, the last at the end."""
    task, curve = Task(options.env, seed), []
    for weights in METHODS[method](task, seed, options):
        if task.episodes >= options.episodes * (len(curve) + 1) / options.points:
            curve.append((task.episodes, task.score(weights, options.test_episodes)))
        if task.episodes >= options.episodes:
            return np.array(curve)
        task.update_normalisation()


def plot(curves, options):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.4), layout="constrained")
    axes = figure.add_subplot(title=options.env, xlabel="training episodes", ylabel="test reward")
    for index, (method, runs) in enumerate(curves.items()):
        axes.plot(runs[0, :, 0], runs[:, :, 1].T, color=f"C{index}", alpha=0.25)
        axes.plot(*np.median(runs, axis=0).T, color=f"C{index}", lw=2.5, label=f"{method}, median")
    axes.legend()
    figure.savefig(options.plot, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--env", default="Hopper-v5", choices=ARS_SETTINGS)
    parser.add_argument("--episodes", type=int, default=2000, help="for each method and seed")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--sigma0", type=float, default=SIGMA0, help="of AsyncLMCMA")
    parser.add_argument("--workers", type=int, default=2, help="runs at a time")
    parser.add_argument("--points", type=int, default=8, help="on each learning curve")
    parser.add_argument("--test-episodes", type=int, default=5)
    parser.add_argument("--plot", metavar="PNG")
    options = parser.parse_args()

    print(f"{options.env}: {Task(options.env, 0).size} parameters, {options.episodes} episodes")
    curves = {}
    with ProcessPoolExecutor(options.workers) as pool:
        jobs = {
            method: [pool.submit(learning_curve, method, seed, options) for seed in options.seeds]
            for method in options.methods
        }
        for method, runs in jobs.items():
            curves[method] = np.array([run.result() for run in runs])
            last, peak = curves[method][:, -1, 1], curves[method][:, :, 1].max(axis=1)
            print(f"{method}: mean reward {last.mean():.0f}, by seed {last.round().tolist()}")
            print(f"  the highest on each curve: {peak.round().tolist()}", flush=True)
    if options.plot:
        plot(curves, options)


if __name__ == "__main__":
    main()
