"""How often a fitted model warns of a record like its training data, and of one that is not.

Run it with: python benchmarks/unlike_data.py
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import signal

import jmls

N_FITS, TRAINING_ROWS, RECORD_ROWS = 40, (500, 3000), (100, 500, 3000)
Input = Callable[[np.random.Generator, int], np.ndarray]

INPUTS: dict[str, Input] = {
    "white noise": lambda rng, n: rng.normal(size=n),
    "slow noise": lambda rng, n: signal.lfilter([0.3], [1, -0.95], rng.normal(size=n + 99))[99:],
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
    "uniform steps": lambda rng, n: rng.uniform(-2, 2, n).repeat(25)[:n],
    "normal steps": lambda rng, n: rng.normal(size=n).repeat(25)[:n],
    "binary": lambda rng, n: rng.choice([-1.0, 1.0], n).repeat(5)[:n],
}


def regression(noises: list[float], stays: list[float], n_outputs: int = 1) -> jmls.Model:
    """Return a switching regression with these noise deviations and probabilities of staying."""
    return jmls.Model(
        D=[np.full((n_outputs, 1), gain) for gain in (1.0, 2.0)],
        R=[noise**2 * np.eye(n_outputs) for noise in noises],
        Pi=[[stays[0], 1 - stays[0]], [1 - stays[1], stays[1]]],
    )


PLANTS = {
    "two lags": jmls.Model(
        A=[[[0.9]], [[0.4]]],
        B=[[[0.3]], [[1.0]]],
        C=[[[1.0]]] * 2,
        Q=[[[0.01]]] * 2,
        R=[[[0.01]]] * 2,
        Pi=[[0.95, 0.05], [0.05, 0.95]],
    ),
    "calm and wild spells": regression([0.1, 1.0], [0.99, 0.99]),
    "a rare wild mode": regression([0.1, 2.0], [0.995, 0.95]),
    "spikes, fitted as Gaussian": regression([0.1, 0.1], [0.95, 0.95]).replace(
        degrees_of_freedom=3
    ),
    "eight outputs": regression([0.3, 0.6], [0.95, 0.95], n_outputs=8),
}


def warns(model: jmls.Model, y: np.ndarray, u: np.ndarray) -> bool:
    """Return whether `compare` warns that the record is unlike the training data."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        jmls.compare(model, y, u)
    return any("the model was fitted" in str(warning.message) for warning in caught)


def shares(plant: jmls.Model, draw: Input, n_training: int) -> np.ndarray:
    """Return the shares of records that draw a warning, for three kinds of record.

    The kinds are: like the training data, with larger inputs, and with noisier outputs.
    """
    found = []
    for seed in range(N_FITS):
        rng = np.random.default_rng(seed)
        u = draw(rng, n_training)
        start = plant.replace(degrees_of_freedom=np.inf)
        with warnings.catch_warnings(action="ignore"):
            model = jmls.fit(plant.simulate(u, seed=rng).y, u, init=start).model
        for n_rows in RECORD_ROWS:
            u, noisier = draw(rng, n_rows), plant.replace(R=25 * plant.R)
            records = (plant, u), (plant, 3 * u), (noisier, u)
            found.append([warns(model, p.simulate(x, seed=rng).y, x) for p, x in records])
    return np.mean(found, axis=0)


def main() -> None:
    """Print a row for each kind of input on one plant, and for each other plant."""
    cases = [("two lags", name) for name in INPUTS]
    cases += [(name, "white noise") for name in list(PLANTS)[1:]]
    print("plant, input, training rows: like records, inputs times 3, noise times 5")
    all_shares = []
    for plant, name in cases:
        for n_training in TRAINING_ROWS:
            all_shares.append(shares(PLANTS[plant], INPUTS[name], n_training))
            print(f"{plant}, {name}, {n_training}:", *map("{:.1%}".format, all_shares[-1]))
    print("all:", *map("{:.1%}".format, np.mean(all_shares, axis=0)))


if __name__ == "__main__":
    main()
