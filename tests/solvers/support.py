"""This loop drives any solver through its protocol, with no portfolio around it."""

import copy
import math

import numpy as np

from lmcma_plugins.core.problem.candidate import Outside
from lmcma_plugins.core.problem.evaluation import Evaluation, Outcome, ScoredPoint
from lmcma_plugins.core.problem.solver import Conditions, Domain, Request, RunEnded, Workers
from lmcma_plugins.core.problem.space import Space


def domain_of(x0, lower=-math.inf, upper=math.inf, sigma0=1.0, **options):
    x0 = np.array(x0, float)
    lower, upper, sigma0 = (np.full(x0.size, v, float) for v in (lower, upper, sigma0))
    return Domain(Space(lower, upper, sigma0, **options), sigma0, x0)


def point_of_x0(domain):
    return domain.space.encode(domain.origin)


def convex_quadratic(n, condition, seed=0):
    """Return f, its rotated Hessian and its minimiser. The least value is 1."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    hessian, minimiser = axes * np.geomspace(1, condition, n) @ axes.T, rng.uniform(-2, 2, n)
    return lambda x: 1 + (x - minimiser) @ hessian @ (x - minimiser) / 2, hessian, minimiser


class Loop:
    """The loop keeps up to ``workers`` jobs in flight, and finishes them in a random order.

    ``f(x)`` returns a value or an `Outcome`. A test that needs more overrides `evaluate`.
    """

    def __init__(self, solver, f, workers=1, seed=0):
        self.solver, self.f, self.capacity = solver, f, workers
        self.rng = np.random.default_rng(seed)
        self.workers, self.pending = Workers(), {}
        self.results, self.events, self.best = [], [], None

    @property
    def conditions(self):
        return Conditions(self.workers, len(self.results), self.best)

    @property
    def end(self):
        return next(iter(self.events_of(RunEnded)), None)

    def events_of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def begin(self, start):
        self.solver.begin(start, self.conditions)
        return self

    def add(self, x, categories=()):
        """Tell a result that the solver has not proposed."""
        self.workers.note_outside_result()
        self._tell(-1, Outside(self.solver.domain.space.encode(x), True), categories)

    def run(self, budget, until=lambda: False, start=None):
        """Go on until the run ends. ``start()`` serves a solver that is begun for each request."""
        for _ in range(budget):
            if self.end or until():
                break
            while len(self.pending) < self.capacity and self._ask(start):
                pass
            assert self.pending, "the solver neither proposes a point nor ends its run"
            job = list(self.pending)[self.rng.integers(len(self.pending))]
            proposal = self.pending.pop(job)
            self.workers.note_result(job)
            self._tell(job, proposal, proposal.categories)
        return self

    def restore_into(self, solver):
        """Go on with a new solver that has only the record. The jobs in flight are lost."""
        solver.restore(copy.deepcopy(self.solver.to_record()), self.conditions)
        self.solver, self.pending = solver, {}
        return self

    def evaluate(self, x, proposal):
        return self.f(x)

    def _ask(self, start):
        if start is not None:
            self.begin(start())
        job = self.workers.next_job
        proposal = self.solver.ask(Request(job, None, self.rng), self.conditions, self.pending)
        if proposal is not None:
            self.workers.note_job(job)
            self.solver.expect(proposal, job, self.workers)
            self.pending[job] = proposal
        return proposal is not None

    def _tell(self, job, proposal, categories):
        x = self.solver.domain.space.decode(proposal.point)
        outcome = self.evaluate(x, proposal)
        outcome = outcome if isinstance(outcome, Outcome) else Outcome(outcome)
        result, best = Evaluation(job, x, proposal, categories, outcome), self.best
        if best is None or outcome.score < best.score:
            is_same_tier = best is not None and best.score[0] == outcome.score[0]
            result.is_best = True
            result.decrease = best.score[1] - outcome.score[1] if is_same_tier else math.inf
            self.best = ScoredPoint(x, categories, outcome.value, outcome.score, proposal.point)
        self.results.append(result)
        self.solver.learn(result, self.conditions)
        self.events += self.solver.tell(result, self.conditions)
