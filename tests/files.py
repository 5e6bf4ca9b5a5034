"""Users' files, for the tests of the command line."""

import io
import json
import struct
import zipfile
from pathlib import Path

import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa

import pdci

WORDS, POINTS = ['"', "café", "#"], [[0, 0.5], [3, 4], [-6, 8.25]]
NAMED = dict(zip(WORDS, POINTS, strict=True))


def write(content, name="p.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def built(run, arguments):
    run(f"build {arguments} -o index.pdci")
    index = pdci.load("index.pdci")
    return {id: index[id].tolist() for id in index}


def written(save):
    save(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def tensors(kind, values):
    stop = 3 + values.nbytes
    header = {
        "labels": {"dtype": "U8", "shape": [3], "data_offsets": [0, 3]},
        "emb": {"dtype": kind, "shape": values.shape, "data_offsets": [3, stop]},
        "__metadata__": {"format": "pt"},
    }
    text = json.dumps(header).encode()
    return struct.pack("<Q", len(text)) + text + bytes(3) + values.tobytes()


def _samples():
    frame = pd.DataFrame({"id": WORDS, "text": 'a "b", c', "embedding": POINTS})
    wide = pd.DataFrame(POINTS, columns=["x", "y"]).assign(id=WORDS)
    glove = "".join(f"{word} {x:f} {y:f}\n" for word, (x, y) in NAMED.items()).encode()
    pairs = [word.encode() + b" " + np.float32(point).tobytes() for word, point in NAMED.items()]

    def stream(file):
        table = pa.Table.from_pandas(frame)
        with pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table, 2)

    words = {
        "glove.txt": glove,
        "fasttext.vec": b"3 2\n" + glove,
        "word2vec.bin": b"3 2\n" + b"\n".join(pairs) + b"\n",
        "gensim.bin": b"3 2\n" + b"".join(pairs),
    }
    tables = {
        "a.csv": frame.to_csv(index=False).encode(),
        "a.tsv": wide.to_csv(index=False, sep="\t").encode(),
        "a.jsonl": frame.to_json(orient="records", lines=True).encode(),
        "a.json": json.dumps(frame.to_dict("records"), indent=1).encode(),
        "a.parquet": written(frame.to_parquet),
        "a.feather": written(wide.to_feather),
        "a.arrow": written(stream),
        "a.xlsx": written(lambda file: wide.to_excel(file, index=False)),
    }
    counts = struct.pack("<II", 3, 2)
    arrays = {
        "a.fbin": counts + np.float32(POINTS).tobytes(),
        "a.f16bin": counts + np.float16(POINTS).tobytes(),
        "a.npy": written(lambda file: np.save(file, POINTS)),
        "a.npz": written(lambda file: np.savez(file, POINTS)),
        "f64.safetensors": tensors("F64", np.array(POINTS)),
        "bf16.safetensors": tensors("BF16", np.array(POINTS, ml_dtypes.bfloat16)),
    }
    return {
        **{name: (content, "", NAMED) for name, content in words.items()},
        **{name: (content, "--id-column id", NAMED) for name, content in tables.items()},
        **{name: (content, "", dict(enumerate(POINTS))) for name, content in arrays.items()},
        "a.i8bin": (counts + bytes([255, 1] * 3), "", {id: [-1, 1] for id in range(3)}),
        "a.u8bin": (counts + bytes([255, 1] * 3), "", {id: [255, 1] for id in range(3)}),
    }


SAMPLES = _samples()  # name: the content, the flags that it needs, and its points
