"""A target that flies straight or turns: estimate its rate of turn from noisy positions.

Running this file draws a flight, writes it to track.csv and fits it.
"""

import numpy as np

import jmls


def flight(turn_rate, buffeting, sensor_noise, starts_turn, ends_turn):
    """The state is the position and the velocity, east and north, in metres and seconds."""
    straight = np.eye(4, k=2)
    turning = straight.copy()
    turning[2, 3], turning[3, 2] = -turn_rate, turn_rate
    return jmls.Model.from_continuous(
        A=[straight, turning],
        C=[np.eye(2, 4)] * 2,
        Q=[np.diag([0, 0, buffeting**2, buffeting**2])] * 2,
        R=[sensor_noise**2 * np.eye(2)] * 2,
        Pi=[[1 - starts_turn, starts_turn], [ends_turn, 1 - ends_turn]],
        m1=[0, 0, 100, 0],
        P1=np.diag([100.0, 100.0, 20.0, 20.0]) ** 2,
        dt=2,
        output_names=["east", "north"],
        mode_names=["straight", "turning"],
    )


structure = jmls.Structure(
    flight,
    start={
        "turn_rate": 0.02,
        "buffeting": 1,
        "sensor_noise": 5,
        "starts_turn": 0.1,
        "ends_turn": 0.1,
    },
    bounds={
        "buffeting": (0, None),
        "sensor_noise": (0, None),
        "starts_turn": (0, 1),
        "ends_turn": (0, 1),
    },
)

if __name__ == "__main__":
    truth = flight(turn_rate=0.05, buffeting=0.3, sensor_noise=15, starts_turn=0.03, ends_turn=0.08)
    track = truth.simulate(n_steps=600).y
    np.savetxt("track.csv", track, "%.2f", ",", header="east,north", comments="")
    result = jmls.fit(track, structure=structure)
    print(result)
