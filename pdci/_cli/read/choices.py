"""What the user said about a file, and what the points that it must match look like."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Choices:
    id_column: str | None = None
    vector_column: str | None = None
    skipped: tuple[str, ...] = ()
    header: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    quotes: bool | None = None
    footer: int = 0
    ignores_count: bool = False
    orient: str | None = None
    array: str | None = None
    # For queries: the points' options, whose columns they need not have.
    maybe_skipped: tuple[str, ...] = ()
    maybe_vector: str | None = None
    is_header_inherited: bool = False
    # For a file of ids alone.
    ids_only: bool = False
    text_ids: bool = False
    # Of the index.
    dim: int | None = None
    names: list[str] | None = None
    order: list[str] | None = None  # names that reorder the same ones, and refuse no others

    @property
    def named_columns(self) -> list[str]:
        """Those that the file must have, apart from the ones given by number."""
        words = (self.id_column, self.vector_column, *self.skipped)
        return [word for word in words if word and not word.isdecimal()]
