"""Made-up plants that are no jump Markov models."""

import numpy as np
from scipy import signal

NOISE = 0.02


def slow_input(n_steps, seed, n_inputs=1):
    white = np.random.default_rng(seed).standard_normal((n_steps, n_inputs))
    return signal.lfilter([0.6], [1, -0.8], white, axis=0)


def bumper(n_steps, seed, swing=1.0):
    """The position and speed of a mass on a spring that meets a stiffer one beyond 0.5."""
    u, x, v, y = swing * slow_input(n_steps, seed), 0.0, 0.0, []
    for force in u[:, 0]:
        y.append((x, v))
        v += 0.1 * (force - x) - 0.2 * v - 0.4 * max(x - 0.5, 0)
        x += v
    return np.array(y) + NOISE * np.random.default_rng(seed + 100).normal(size=(n_steps, 2)), u


def heater(n_steps, seed, delay=0, disturbance=0.03):
    """A linear lag with a slow disturbance, which spare modes would learn by heart."""
    u, white = slow_input(n_steps + delay, seed)[:, 0], np.random.default_rng(seed + 100).normal
    drift = signal.lfilter([disturbance], [1, -0.95], white(size=n_steps))
    y = signal.lfilter([0, 0.3], [1, -0.7], u)[:n_steps] + drift + NOISE * white(size=n_steps)
    return y, u[delay:]


def servo(n_steps, seed, disturbance=0.004):
    """A double integrator that follows its set points under feedback."""
    rng, position, speed = np.random.default_rng(seed), 0.0, 0.0
    y, u = np.zeros((2, n_steps))
    for t, goal in enumerate(rng.normal(size=n_steps)[np.arange(n_steps) // 20]):
        y[t] = position + 0.01 * rng.normal()
        u[t] = 1.5 * (goal - y[t]) - 2 * speed + 0.2 * rng.normal()
        position, speed = position + 0.1 * speed, speed + 0.1 * u[t] + disturbance * rng.normal()
    return y, u
