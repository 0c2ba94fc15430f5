"""Fit a motor that is sometimes under load. Run it from the root of a clone."""

import numpy as np

import jmls

u = np.random.default_rng(1).standard_normal(1000)
y = jmls.Model.load("examples/motor.json").simulate(u).y

result = jmls.fit(y, u, n_modes=2, n_states=1)
print(result)
result.plot().savefig("motor.png")
