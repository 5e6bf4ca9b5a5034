"""Runs the paper's experiments on one thread, and prints Markdown tables."""

import argparse
import os


def main() -> None:
    for library in ("OMP", "OPENBLAS", "MKL"):  # before NumPy loads
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import pdci
    from benchmarks import results
    from benchmarks.__main__ import machine
    from benchmarks.paper import budgets, protocol, shape

    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--splits", type=int, default=5, help="of 100 queries; the paper has 10")
    parser.add_argument("--sets", nargs="*", choices=protocol.SETTINGS, default=protocol.SETTINGS)
    parser.add_argument("--keep", action="store_true", help="write to benchmarks/results.json")
    options = parser.parse_args()

    for name in options.sets:
        protocol.report(name, options.splits)
    shape.report()
    if "mnist" in options.sets:
        budgets.report()
    if options.keep:
        results.keep("paper", machine(pdci.kernel()))


if __name__ == "__main__":
    main()
