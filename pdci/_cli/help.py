"""What `--help` shows below a command's flags."""

_VECTORS = """\
vectors are read from:
  CSV, TSV, xlsx, JSON, JSON Lines, Parquet (a file or a folder), Feather,
  Arrow, GloVe, fastText .vec, word2vec (text or binary), .npy, .npz, HDF5,
  safetensors, IDX, and .fvecs, .fbin and their kin. Any may be packed with
  gzip, bz2, xz or zip, and - is standard input."""
_IDS = """\
a file of ids has one a line, or is a CSV, TSV, JSON, Parquet or .npy file
  with one column, or with one called id."""
_RESULTS = "results are written as:\n  CSV, TSV, JSON Lines (.jsonl), .npz or Parquet."
_INDEX = "an INDEX is a file or a folder that pdci build, or Python's pdci, wrote."

_EXAMPLES = {
    "build": ("pdci build points.csv --id-column id -o points.pdci", _VECTORS),
    "add": ("pdci add points.pdci more.jsonl --id-column id", _VECTORS),
    "remove": ("pdci remove points.pdci 30 --ids-from gone.txt", _IDS),
    "info": ("pdci info points.pdci", _INDEX),
    "salvage": ("pdci salvage damaged/ -o saved/ > lost.txt", _INDEX),
    "query": ("pdci query points.pdci queries.npy -k 5 -o hits.csv", _VECTORS, _IDS, _RESULTS),
    "neighbors": ("pdci neighbors glove.txt king --metric cosine", _VECTORS, _IDS, _RESULTS),
    "measure": ("pdci measure points.pdci queries.npy --recall 0.99", _VECTORS, _IDS),
    "bench": ("pdci bench points.csv --id-column id -k 1", _VECTORS),
}


def epilog(command: str) -> str:
    example, *formats = _EXAMPLES[command]
    return "\n\n".join([f"example:\n  {example}", *formats])
