"""Prints the table of docs/reference/performance.md. `make bench` and `make bench-quick` run it."""

import argparse
import os
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import against_peers
import against_release
import long_file
import many_markets
import outlook
import scaling
from timing import Bench, cores

PEERS = (against_peers.jin, against_peers.four_factors, against_peers.functional, against_peers.random_walk)
NEED_DATA, SLOW = PEERS[:2], PEERS[:3]
EVERY = (
    against_release.demo,
    *PEERS,
    scaling.small_studies,
    scaling.two_cores,
    scaling.one_more_bar,
    scaling.ten_times_the_origins,
    many_markets.ten_times_the_markets,
    many_markets.energy,
    outlook.outlook,
    long_file.long_file,
    scaling.fixed_costs,
)


def measure(benchmark, bench):
    reference = os.environ.get("BACKTEST_REFERENCE")
    if benchmark in NEED_DATA and not reference:
        print(f"Skipped {benchmark.__name__}: it needs the papers' data. See CONTRIBUTING.md.")
    elif benchmark in PEERS:
        with cores(1):
            yield from benchmark(bench.peers, Path(reference or "", "data").absolute())
    else:
        yield from benchmark(bench)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", help="the Python of the peers' environment")
    parser.add_argument("release", help="the Python of release 0.2's environment")
    parser.add_argument("only", nargs="*", help=", ".join(one.__name__ for one in EVERY))
    parser.add_argument("--quick", action="store_true", help="no slow peer, no repeats, a shorter long study")
    arguments, table = parser.parse_intermixed_args(), sys.stdout
    chosen = [one for one in EVERY if one.__name__ in arguments.only]
    chosen = chosen or [one for one in EVERY if not (arguments.quick and one in SLOW)]
    print("| work | measured | result | target |\n|---|---|---|---|", flush=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(sys.stderr),
    ):  # remarks stay out of the table
        bench = Bench(Path(folder), arguments.peers, arguments.release, arguments.quick)
        for benchmark in chosen:
            for row in measure(benchmark, bench):
                target = row.target if row.met else f"{row.target}, missed"
                print(f"| {row.work} | {row.measured} | {row.result} | {target} |", file=table, flush=True)


if __name__ == "__main__":
    main()
