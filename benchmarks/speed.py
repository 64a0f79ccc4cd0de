"""Prints the table of docs/performance.md. `make bench` runs it."""

import argparse
import os
import tempfile
from pathlib import Path

import against_peers
import scaling
from timing import cores

PEERS = (against_peers.jin, against_peers.four_factors, against_peers.functional, against_peers.random_walk)
NEED_DATA = PEERS[:2]
OWN = (scaling.two_cores, scaling.one_more_bar, scaling.ten_times_the_origins, scaling.fixed_costs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", help="the Python of the peers' environment")
    parser.add_argument("only", nargs="*", help=", ".join(one.__name__ for one in PEERS + OWN))
    arguments, rows = parser.parse_args(), []
    reference = os.environ.get("BACKTEST_REFERENCE")
    for benchmark in PEERS + OWN:
        if arguments.only and benchmark.__name__ not in arguments.only:
            continue
        if benchmark in NEED_DATA and not reference:
            print(f"Skipped {benchmark.__name__}: it needs the papers' data. See CONTRIBUTING.md.")
        elif benchmark in PEERS:
            with cores(1):
                rows += benchmark(arguments.peers, Path(reference or "", "data").absolute())
        else:
            with tempfile.TemporaryDirectory() as folder:
                rows += benchmark(Path(folder))
    print("\n| work | measured | result | target |\n|---|---|---|---|")
    for row in rows:
        print(f"| {row.work} | {row.measured} | {row.result} | {row.target}{'' if row.met else ', missed'} |")


if __name__ == "__main__":
    main()
