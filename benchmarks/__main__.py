"""Runs pdci beside its peers on one thread, and prints Markdown tables."""

import argparse
import contextlib
import importlib
import os
import platform
from importlib import metadata

METRICS = ("euclidean", "cosine", "inner_product")
SECTIONS = {  # each with its folder, which is named after the package that it measures
    "budget": "paper",
    "search": "engine",
    "exact": "search",
    "floor": "search",
    "inner_product": "engine",
    "preparing": "search",
    "filters": "engine",
    "metrics": "engine",
    "targets": "engine",
    "strangers": "engine",
    "samples": "engine",
    "learning": "engine",
    "histories": "engine",
    "batches": "search",
    "updates": "engine",
    "pauses": "engine",
    "outliers": "search",
    "memory": "engine",
    "names": "search",
    "loading": "persist",
    "on_disk": "persist",
    "scale": "persist",
    "ten_million": "persist",
    "reading": "cli",
    "threads": "base",
    "graph": "api",
    "shards": "sharded",
    "costs": "base",
    "documents": "documents",
    "keywords": "documents",
}


_PEERS = ("numpy", "faiss-cpu", "hnswlib", "scann", "rabitqlib", "scipy", "pynndescent", "tantivy")


def machine(kernel: str) -> str:
    cpu = platform.processor()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        cpu = next(line for line in lines if "model name" in line).partition(":")[2].strip()
    versions = []
    for package in _PEERS:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return f"{cpu}, {os.cpu_count()} CPUs, {kernel} kernel; {', '.join(versions)}"


def main() -> None:
    for library in ("OMP", "OPENBLAS", "MKL"):  # before NumPy loads, and for child processes too
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import pdci
    from benchmarks import data, results

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--sets", nargs="+", choices=data.REAL, default=data.REAL)
    parser.add_argument("--metrics", nargs="+", choices=METRICS, default=METRICS)
    parser.add_argument("--prepare", action="store_true", help="for pauses and outliers")
    parser.add_argument("--peers", nargs="*", help="for search and filters; default all installed")
    parser.add_argument("--stores", nargs="*", help="the peers of the section documents")
    parser.add_argument("--keep", action="store_true", help="write to benchmarks/results.json")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section is called {unknown.pop()}")
    description = machine(pdci.kernel())
    print(description)
    for section in options.sections or SECTIONS:
        importlib.import_module(f"benchmarks.{SECTIONS[section]}.{section}").run(options)
        if options.keep:
            results.keep(section, description)


if __name__ == "__main__":
    main()
