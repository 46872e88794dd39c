"""The driver on two processes, with a checkpoint. Interrupt it, then run it again."""

import numpy as np

from lmcma_plugins import minimize

scales = np.logspace(0, 2, 30)

result = minimize(
    lambda x: np.sum((scales * (x - 1)) ** 2),
    x0=np.zeros(30),
    sigma0=1.0,
    executor="process",
    workers=2,
    target=1e-10,
    checkpoint="processes.ckpt",
    on_error="skip",
    progress=True,
)
print(f"{result.message}: best value {result.fun:.1e} after {result.nfev} evaluations")
