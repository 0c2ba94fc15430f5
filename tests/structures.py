"""Small structures for the tests, and records that their true models have made."""

import numpy as np

import jmls

POSITIVE, PROBABILITY = (0, None), (0, 1)
ROOM = {"loss": 50.0, "draught": 150.0, "capacity": 2e6, "disturbance": 1e-3, "noise": 0.05}
ROOM |= {"opens": 0.02, "closes": 0.1}
ROOM_BOUNDS = dict.fromkeys(ROOM, POSITIVE) | {"opens": PROBABILITY, "closes": PROBABILITY}


def room(loss, draught, capacity, disturbance, noise, opens, closes, **further):
    """Its inputs are the temperature outside and a heater, and its window opens in mode 1."""
    losses = [loss, loss + draught]
    return jmls.Model.from_continuous(
        A=[[[-each / capacity]] for each in losses],
        B=[[[each / capacity, 1 / capacity]] for each in losses],
        C=[[[1]]] * 2,
        Q=[[[disturbance**2]]] * 2,
        R=[[[noise**2]]] * 2,
        Pi=[[1 - opens, opens], [closes, 1 - closes]],
        m1=[20],
        dt=600,
        **further,
    )


def room_record(seed=0, n_steps=600, truth=None):
    rng = np.random.default_rng(seed)
    heater = 2400 * rng.integers(2, size=n_steps // 20).repeat(20)
    u = np.column_stack([5 + 4 * np.sin(np.arange(n_steps) / 23), heater])
    return (truth or room(**ROOM)).simulate(u, seed=rng)


def room_structure(factor=3.0, function=room):
    """Each start is off by this factor, in turn up and down."""
    start = {name: value * factor ** (-1) ** i for i, (name, value) in enumerate(ROOM.items())}
    return jmls.Structure(function, start, ROOM_BOUNDS)


def parameter_rows(result, **options):
    return result.intervals(**options).query("quantity == 'parameter'").set_index("entry")
