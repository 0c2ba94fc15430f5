"""The fit of a structure: a building with ten parameters, from starts that are a few times off."""

import time

import numpy as np
from table import row

import jmls

N_ROWS, N_RECORDS, STEP_SECONDS = 3000, 10, 600
TRUTH = {
    "air_capacity": 4e5,
    "wall_capacity": 8e6,
    "air_to_wall": 300.0,
    "wall_to_outside": 60.0,
    "window": 120.0,
    "sun_area": 2.0,
    "disturbance": 2e-3,
    "sensor_noise": 0.05,
    "opens": 0.01,
    "closes": 0.1,
}
BOUNDS = dict.fromkeys(TRUTH, (0, None)) | {"opens": (0, 1), "closes": (0, 1)}


def building(
    air_capacity: float,
    wall_capacity: float,
    air_to_wall: float,
    wall_to_outside: float,
    window: float,
    sun_area: float,
    disturbance: float,
    sensor_noise: float,
    opens: float,
    closes: float,
) -> jmls.Model:
    """Return a thermal model of air and walls, driven by outside temperature, heater and sun."""
    capacities, A, B = np.array([[air_capacity], [wall_capacity]]), [], []
    for draught in (0, window):
        to_air, to_wall = -air_to_wall - draught, -air_to_wall - wall_to_outside
        A.append([[to_air, air_to_wall], [air_to_wall, to_wall]] / capacities)
        B.append([[draught, 1, sun_area], [wall_to_outside, 0, 0]] / capacities)
    return jmls.Model.from_continuous(
        A=A,
        B=B,
        C=[[[1, 0]]] * 2,
        Q=[np.diag([disturbance**2, 0])] * 2,
        R=[[[sensor_noise**2]]] * 2,
        Pi=[[1 - opens, opens], [closes, 1 - closes]],
        m1=[20, 18],
        P1=4 * np.eye(2),
        dt=STEP_SECONDS,
    )


def draw_inputs(rng: np.random.Generator) -> np.ndarray:
    day = 2 * np.pi * np.arange(N_ROWS) * STEP_SECONDS / 86_400
    outside = 5 + 4 * np.sin(day) + np.cumsum(0.05 * rng.standard_normal(N_ROWS))
    heater = 1600 * rng.integers(2, size=N_ROWS // 12).repeat(12)
    return np.column_stack([outside, heater, 200 * np.maximum(np.sin(day + 0.7), 0)])


def main() -> None:
    seconds, shortfalls, is_covered = [], [], []
    for seed in range(-1, N_RECORDS):  # the first fit loads the kernels
        rng = np.random.default_rng(seed + 1)
        u = draw_inputs(rng)
        y = building(**TRUTH).simulate(u, seed=rng).y
        start = {name: value * 3 ** rng.choice([-1.0, 1.0]) for name, value in TRUTH.items()}
        began = time.process_time()
        result = jmls.fit(y, u, structure=jmls.Structure(building, start, BOUNDS))
        if seed < 0:
            continue
        seconds.append(time.process_time() - began)
        from_truth = jmls.fit(y, u, structure=jmls.Structure(building, TRUTH, BOUNDS), effort=0.25)
        shortfalls.append(from_truth.log_likelihood - result.log_likelihood)
        table = result.intervals().query("quantity == 'parameter'")
        true = table.entry.map(TRUTH)
        is_covered += ((table.lower <= true) & (true <= table.upper)).tolist()
    detail = f"the slowest of {N_RECORDS} records; the median is {np.median(seconds):.2g}"
    row("A structure of 10 parameters on 3,000 rows, CPU s", max(seconds), "<= 5", detail)
    row("  log-likelihood below a fit from the truth, at most", max(shortfalls), "<= 0.5")
    row("  share of 95% intervals that hold the truth", np.mean(is_covered))
