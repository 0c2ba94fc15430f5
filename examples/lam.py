"""Lam's (1990) model of growth: a mean that switches, plus the change of an AR(2) cycle.

Running this file fits it to the real GDP of the United States, which comes with statsmodels.
"""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

import jmls


def lam(phi1, phi2, sigma, low_growth, high_growth, stays_low, stays_high):
    """The state is the cycle now and a quarter ago. Growth is measured without error."""
    A, Q = np.array([[phi1, phi2], [1, 0]]), np.diag([sigma**2, 0])
    if abs(np.linalg.eigvals(A)).max() >= 1:
        raise ValueError("the cycle is not stationary")  # the search then tries other values
    return jmls.Model(
        A=[A, A],
        C=[[[1, -1]]] * 2,
        Q=[Q, Q],
        R=[[[1e-8]]] * 2,  # it stands for 0
        output_offset=[[low_growth], [high_growth]],
        Pi=[[stays_low, 1 - stays_low], [1 - stays_high, stays_high]],
        P1=solve_discrete_lyapunov(A, Q),
        mode_names=["recession", "expansion"],
    )


structure = jmls.Structure(
    lam,
    start={
        "phi1": 1.0,
        "phi2": -0.2,
        "sigma": 1.0,
        "low_growth": -1.0,
        "high_growth": 1.0,
        "stays_low": 0.6,
        "stays_high": 0.9,
    },
    bounds={
        "sigma": (0, None),
        "low_growth": (None, 0),
        "high_growth": (0, None),
        "stays_low": (0, 1),
        "stays_high": (0, 1),
    },
)

if __name__ == "__main__":
    from statsmodels.datasets import macrodata

    gdp = macrodata.load_pandas().data["realgdp"].to_numpy()
    result = jmls.fit(100 * np.diff(np.log(gdp)), structure=structure)
    print(result)
