"""Seven tasks from the benchmark of Lueckmann et al. (2021), with their true posteriors."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
from scipy import integrate, linalg, optimize, special, stats

Dice = np.random.Generator


class Simulator(ABC):
    """`bound` is half the width of a uniform prior."""

    dim = 2
    bound: float | None = None

    def prior(self, count: int, dice: Dice) -> np.ndarray:
        return dice.uniform(-self.bound, self.bound, (count, self.dim))

    @abstractmethod
    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray: ...

    @abstractmethod
    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray: ...

    def _inside(self, theta: np.ndarray, count: int) -> np.ndarray:
        return theta[(np.abs(theta) < self.bound).all(1)][:count]


class TwoMoons(Simulator):
    bound = 1.0
    _TURN = np.array([[1, -1], [1, 1]]) / 2**0.5

    def _arc(self, count: int, dice: Dice) -> np.ndarray:
        arc = dice.normal(0.1, 0.01, count) * np.exp(1j * np.pi * (dice.random(count) - 0.5))
        return np.column_stack([arc.real + 0.25, arc.imag])

    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray:
        along, across = (theta @ self._TURN).T
        return self._arc(len(theta), dice) + np.column_stack([-np.abs(along), across])

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        turned = x - self._arc(100 * count, dice)
        turned = turned[turned[:, 0] < 0]
        turned[:, 0] *= dice.choice([-1, 1], len(turned))
        return self._inside(turned @ self._TURN.T, count)


class GaussianMixture(Simulator):
    bound = 10.0

    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray:
        return dice.normal(theta, dice.choice([1, 0.1], (len(theta), 1)))

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        return self._inside(self.observe(np.tile(x, (100 * count, 1)), dice), count)


class GaussianLinear(Simulator):
    dim, _WIDTH = 10, 0.1**0.5

    def prior(self, count: int, dice: Dice) -> np.ndarray:
        return dice.normal(0, self._WIDTH, (count, self.dim))

    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray:
        return dice.normal(theta, self._WIDTH)

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        return dice.normal(x / 2, self._WIDTH / 2**0.5, (count, self.dim))


class GaussianLinearUniform(GaussianLinear):
    bound, prior = 1.0, Simulator.prior

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        ends = ((side - x) / self._WIDTH for side in (-1, 1))
        return stats.truncnorm(*ends, x, self._WIDTH).rvs((count, self.dim), dice)


class Slcp(Simulator):
    """Four draws from a Gaussian in the plane, whose mean, widths and correlation are unknown."""

    dim, bound = 5, 3.0

    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray:
        u, v = dice.normal(size=(2, 4, len(theta)))
        tie = np.tanh(theta[:, 4])
        normal = np.stack([u, tie * u + np.sqrt(1 - tie**2) * v], 2)
        return (theta[:, :2] + theta[:, 2:4] ** 2 * normal).swapaxes(0, 1).reshape(-1, 8)

    def _log_likelihood(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        widths, tie = theta[:, 2:4] ** 2, np.tanh(theta[:, 4])
        u, v = ((x.reshape(4, 1, 2) - theta[:, :2]) / widths).transpose(2, 0, 1)
        squares = (u**2 + (v - tie * u) ** 2 / (1 - tie**2)).sum(0)
        density = -squares / 2 - 4 * np.log(widths).sum(1) - 2 * np.log(1 - tie**2)
        return np.where((np.abs(theta) < self.bound).all(1), density, -np.inf)

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        """By tempering, with Metropolis steps. The signs of two parameters do not matter."""
        theta, heats = self.prior(count, dice), np.append(0, np.geomspace(1e-5, 1, 40))
        for before, heat in pairwise(heats):
            theta[:, 2:4] = np.abs(theta[:, 2:4])
            weights = special.softmax((heat - before) * self._log_likelihood(theta, x))
            theta = theta[dice.choice(count, count, p=weights)]
            here = self._log_likelihood(theta, x)
            for _ in range(500 if heat == 1 else 20):
                moved = theta + dice.choice([0.05, 0.3], (count, 1)) * theta.std(0) * dice.normal(
                    size=theta.shape
                )
                there = self._log_likelihood(moved, x)
                taken = np.log(dice.random(count)) < heat * (there - here)
                theta[taken], here[taken] = moved[taken], there[taken]
        theta[:, 2:4] *= dice.choice([-1, 1], (count, 2))
        return theta


class Sir(Simulator):
    """An epidemic's contact and recovery rates, from ten counts of the infected among 1,000."""

    _CENTRE, _WIDTH = np.log([0.4, 0.125]), np.array([0.5, 0.2])

    def prior(self, count: int, dice: Dice) -> np.ndarray:
        return np.exp(dice.normal(self._CENTRE, self._WIDTH, (count, 2)))

    def _infected(self, theta: np.ndarray) -> np.ndarray:
        def slope(day: float, state: np.ndarray) -> np.ndarray:
            healthy, ill = np.exp(state.reshape(2, -1))
            return np.concatenate([-theta[:, 0] * ill, theta[:, 0] * healthy - theta[:, 1]])

        first = np.log([1 - 1e-6, 1e-6]).repeat(len(theta))
        path = integrate.solve_ivp(slope, (0, 153), first, t_eval=17 * np.arange(10), max_step=0.5)
        return np.exp(path.y[len(theta) :])

    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray:
        return dice.binomial(1000, self._infected(theta)).astype(float)

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        """By importance sampling, from a Gaussian that closes in on it."""
        proposal = stats.multivariate_normal(self._CENTRE, np.diag(self._WIDTH**2))
        for heat in (1e-3, 1e-2, 0.1, 1, 1):
            logs = proposal.rvs(10 * count, dice)
            density = heat * stats.binom.logpmf(x, 1000, self._infected(np.exp(logs))).sum(1)
            density += stats.norm.logpdf(logs, self._CENTRE, self._WIDTH).sum(1)
            weights = special.softmax(density - proposal.logpdf(logs))
            proposal = stats.multivariate_normal(
                weights @ logs, 2 * np.cov(logs.T, aweights=weights)
            )
        return np.exp(dice.choice(logs, count, p=weights))


class BernoulliGlm(Simulator):
    """A neuron's offset and smooth filter, from the sufficient statistics of 100 spikes or none."""

    dim = 10

    def __init__(self) -> None:
        stimulus = np.random.RandomState(42).randn(100)
        self.design = np.column_stack([np.ones(100), linalg.toeplitz(stimulus, np.zeros(9))])
        change = np.eye(9) - np.eye(9, k=-1)
        roughness = change @ change + np.diag(np.arange(9) / 9) ** 0.5
        self.precision = linalg.block_diag(0.5, roughness.T @ roughness)

    def prior(self, count: int, dice: Dice) -> np.ndarray:
        return dice.multivariate_normal(np.zeros(10), np.linalg.inv(self.precision), count)

    def observe(self, theta: np.ndarray, dice: Dice) -> np.ndarray:
        return dice.binomial(1, special.expit(theta @ self.design.T)) @ self.design

    def posterior(self, x: np.ndarray, count: int, dice: Dice) -> np.ndarray:
        """By importance sampling around the mode."""

        def cost(theta: np.ndarray) -> np.ndarray:
            prior = (theta @ self.precision * theta).sum(-1) / 2
            return prior - theta @ x + np.logaddexp(0, theta @ self.design.T).sum(-1)

        mode = optimize.minimize(cost, np.zeros(10)).x
        chances = special.expit(self.design @ mode)
        curvature = self.precision + self.design.T * (chances * (1 - chances)) @ self.design
        proposal = stats.multivariate_t(mode, 1.2 * np.linalg.inv(curvature), df=8)
        theta = proposal.rvs(100 * count, dice)
        return dice.choice(theta, count, p=special.softmax(-cost(theta) - proposal.logpdf(theta)))


TASKS = {
    "two_moons": TwoMoons(),
    "gaussian_mixture": GaussianMixture(),
    "gaussian_linear": GaussianLinear(),
    "gaussian_linear_uniform": GaussianLinearUniform(),
    "slcp": Slcp(),
    "sir": Sir(),
    "bernoulli_glm": BernoulliGlm(),
}
