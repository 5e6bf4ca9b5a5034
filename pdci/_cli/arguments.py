"""What may be typed."""

import argparse
from collections.abc import Callable
from typing import NoReturn

import pdci
from pdci._base import checks
from pdci._cli import bench, commands, terminal

_FORMATS = (
    "Points and queries may be .npy, .npz, CSV, TSV, .fvecs, .bvecs, IDX, ann-benchmarks HDF5 or "
    "Parquet files, gzipped or not; - is standard input."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        terminal.say(f"error: {message}; see {self.prog} --help")
        self.exit(2)


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="pdci", description="k-nearest-neighbour search.", allow_abbrev=False)
    root.add_argument("--version", action="version", version=f"pdci {pdci.__version__}")
    choices = root.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        one = choices.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        one.set_defaults(run=run)
        return one

    _build(command(commands.build))
    _add(command(commands.add))
    _remove(command(commands.remove))
    command(commands.info).add_argument("index", metavar="INDEX")
    _query(command(commands.query))
    _bench(command(bench.bench))
    return root


def _build(command: argparse.ArgumentParser) -> None:
    command.add_argument("points", metavar="POINTS")
    command.add_argument("-o", "--output", metavar="INDEX", required=True)
    _settings(command)
    _reading(command)


def _add(command: argparse.ArgumentParser) -> None:
    command.add_argument("index", metavar="INDEX")
    command.add_argument("points", metavar="POINTS")
    command.add_argument("--replace", action="store_true", help="overwrite ids that are taken")
    _copy(command)
    _reading(command)


def _remove(command: argparse.ArgumentParser) -> None:
    command.add_argument("index", metavar="INDEX")
    command.add_argument("ids", metavar="ID", nargs="+", help="an id, or a file of ids")
    command.add_argument("--id-column", metavar="COLUMN", help="where a table has its ids")
    _copy(command)


def _query(command: argparse.ArgumentParser) -> None:
    command.add_argument("points", metavar="INDEX_OR_POINTS")
    command.add_argument("queries", metavar="QUERIES")
    command.add_argument("-k", type=int, help="neighbours a query (default 10)")
    command.add_argument(
        "-o", "--output", metavar="FILE", help=".csv, .npz or .parquet (default: CSV on stdout)"
    )
    command.add_argument("--workers", type=int, default=1, help="threads; -1 for one a CPU")
    search = command.add_argument_group("search (exact by default)")
    search.add_argument("--radius", type=float, help="every point within this distance; exact")
    search.add_argument("--recall", type=float, help="aim at this mean recall (pdci's extension)")
    search.add_argument("--k0", type=int, help="the paper's algorithm: candidates to retrieve")
    search.add_argument("--k1", type=int, help="the paper's algorithm: the limit on visits")
    _settings(command)
    _reading(command, with_queries=True)


def _bench(command: argparse.ArgumentParser) -> None:
    command.add_argument("points", metavar="POINTS")
    command.add_argument("-k", type=int, default=10, help="neighbours a query (default 10)")
    command.add_argument("--plot", metavar="FILE", help="draw speed against recall, as in x.png")
    _settings(command)
    _reading(command)


def _copy(command: argparse.ArgumentParser) -> None:
    command.add_argument("-o", "--output", metavar="INDEX", help="save here, and leave INDEX as is")


def _settings(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("settings of a new index")
    group.add_argument("--metric", choices=checks.METRICS, help="default euclidean")
    types = [dtype.name for dtype in checks.STORAGE_TYPES]
    group.add_argument("--dtype", choices=types, help="round to this; by default nothing is")
    group.add_argument("-m", type=int, help="simple indices in a composite index (default 15)")
    group.add_argument("-L", type=int, help="composite indices (default 3)")
    group.add_argument("--seed", type=int, help="for their directions (default 0)")


def _reading(command: argparse.ArgumentParser, with_queries: bool = False) -> None:
    group = command.add_argument_group("reading files", _FORMATS)
    group.add_argument("--id-column", metavar="COLUMN", help="a name, or a number from 1")
    group.add_argument(
        "--skip-column", metavar="COLUMN", action="append", default=[], help="may be repeated"
    )
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="if the guess is wrong"
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="if it is ambiguous")
    group.add_argument("--array", metavar="NAME", help="the points' array in .npz or HDF5")
    if with_queries:
        group.add_argument("--query-array", metavar="NAME", help="the queries' array")
