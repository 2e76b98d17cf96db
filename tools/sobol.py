"""Write the generator of the sampler's net, so that no run has to load scipy.stats for it.

python -m tools.sobol
"""

from pathlib import Path

import numpy as np
from scipy.stats import qmc

from harqopt.analytics.sampling import points

# The net has up to 2 to this power points.
DEPTH = 16


def main() -> None:
    sobol = qmc.Sobol(points.DIMENSIONS, bits=points.BITS, rng=np.random.default_rng(0))
    net = (sobol.random_base2(DEPTH) * 2**points.BITS).astype(np.int64)
    # The points come in Gray-code order, where number 2^(k+1) - 1 has generator k alone.
    generators = net[2 ** np.arange(1, DEPTH + 1) - 1] ^ net[0]
    header = "Scrambled Sobol generators, a row for each dimension. Made by tools/sobol.py."
    np.savetxt(Path(points.__file__).with_name("sobol.txt"), generators.T, "%d", header=header)


if __name__ == "__main__":
    main()
