"""Find a filter's resistor and capacitor from its gains. It needs the program ngspice."""

from pathlib import Path

import numpy as np

from lmcma_plugins import Program, least_squares

# In dB, at two frequencies a decade from 100 Hz. They are made up: 2.2 kOhm, 47 nF and some noise.
GAINS = np.array([-1.72, -1.88, -2.79, -7.58, -16.39, -26.31, -36.24])


def parse(run):
    return np.loadtxt(run.folder / "gain.txt")[:, 1] - GAINS


template = Path(__file__).with_name("filter.tpl")
simulator = Program(["ngspice", "-b", "filter.cir"], templates={"filter.cir": template}, read=parse)

if __name__ == "__main__":
    options = {"names": ["r", "c"], "bounds": (0, None), "workers": 2, "log": "run.csv"}
    print(least_squares(simulator, [1000, 2e-8], **options))
    print(f"The best job's files are in {simulator.folder}")
