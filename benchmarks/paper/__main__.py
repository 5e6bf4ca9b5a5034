"""Runs the paper's experiments on one thread; prints tables and draws figures."""

import argparse
import os
from pathlib import Path


def main() -> None:
    for library in ("OMP", "OPENBLAS", "MKL"):  # before NumPy loads
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import numpy as np

    from benchmarks import data, measure, sources
    from benchmarks.paper import budgets, protocol, report, shape

    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one split, in place of ten")
    parser.add_argument("--sets", nargs="*", choices=protocol.SETTINGS, default=protocol.SETTINGS)
    parser.add_argument("--out", type=Path, default=Path("build/figures"), help="for the figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    costs = {}
    for name in options.sets:
        rows = np.asarray(sources.folder_entry(data.folder(), name))
        experiment = protocol.Experiment(name, rows, 1 if options.quick else 10)
        curves = experiment.curves()
        costs[name] = {
            method: np.array([protocol.evaluations_for(curve) for curve in by_split])
            for method, by_split in curves.items()
        }
        report.print_costs(name, costs[name], experiment.bytes_a_point)
        seconds = experiment.wall_clock(curves, 0.99)
        measure.table("To build and answer 100 queries at ratio 0.99", ["", "s"], seconds.items())
        report.draw_evaluations(costs, options.out / "evaluations.png")
    needed = shape.sweep(draws=2 if options.quick else 10)
    report.print_shape(needed)
    report.draw_shape(needed, options.out / "theory-shape.png")
    if "mnist" in options.sets:
        budgets.report()


if __name__ == "__main__":
    main()
