"""Limited-memory BFGS in float32. SciPy's works in float64, and costs more for each step than our energy does."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hierseg.kernels.wide import warp as kernel
from hierseg.registration.settings import REGISTRATION

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))  # not BLAS, whose sums depend on its own threads


def _add(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    kernel.add_scaled(target.ravel(), factor, values.ravel())


def minimise(objective: Objective, start: np.ndarray, iterations: int, largest_step: float) -> np.ndarray:
    """Descend for `iterations` steps, or until none helps. No step changes a value by more than `largest_step`."""
    x = start
    energy, gradient = objective(x)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=REGISTRATION.remembered_steps)
    scale = REGISTRATION.first_step * largest_step / max(float(np.abs(gradient).max()), 1e-20)
    for _ in range(iterations):
        direction, alphas = -gradient, []
        for step, change, curvature in reversed(history):
            alphas.append(_dot(step, direction) / curvature)
            _add(direction, -alphas[-1], change)
        direction *= scale
        for (step, change, curvature), alpha in zip(history, reversed(alphas), strict=True):
            _add(direction, alpha - _dot(change, direction) / curvature, step)
        longest = max(float(direction.max()), -float(direction.min()))
        if longest > largest_step:
            direction *= largest_step / longest
        for _ in range(6):
            trial = x + direction
            new_energy, new_gradient = objective(trial)
            if new_energy < energy:
                break
            direction *= REGISTRATION.backing_off
        else:
            break
        change = new_gradient - gradient
        curvature = _dot(direction, change)
        if curvature > 0:
            history.append((direction, change, curvature))
            scale = curvature / _dot(change, change)
        x, energy, gradient = trial, new_energy, new_gradient
    return x
