"""Five tasks from the benchmark of Lueckmann et al. (2021), with their true posteriors."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
from scipy import special, stats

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


TASKS = {
    "two_moons": TwoMoons(),
    "gaussian_mixture": GaussianMixture(),
    "gaussian_linear": GaussianLinear(),
    "gaussian_linear_uniform": GaussianLinearUniform(),
    "slcp": Slcp(),
}
