"""Holds `cosim response` against the closed form on drawn loops, whose lags span four decades.

python -m tests.benchmarks.response [--first SEED] [--count N]
"""

import argparse
import time
from collections import Counter

import numpy as np

from tests.drawn_loops import draw, verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=400)
    given, counts, seconds = parser.parse_args(), Counter(), []
    for seed in range(given.first, given.first + given.count):
        loop, started = draw(seed), time.process_time()
        said = verdict(loop)
        seconds.append(time.process_time() - started)
        counts[said if said in ("stable", "unstable", "refused") else "wrong"] += 1
        if said not in ("stable", "unstable"):
            print(f"{seed} ({loop.shape}): {said}", flush=True)
    print(", ".join(f"{name}: {counts[name]}" for name in ("stable", "unstable", "refused", "wrong")))
    print(f"seconds for a loop: {np.median(seconds):.2f} in the median, {max(seconds):.1f} at most")


if __name__ == "__main__":
    main()
