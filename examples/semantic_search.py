"""From sentences to named hits. First: pip install onnxruntime "tokenizers<1" huggingface_hub"""

import sys

import numpy as np
from huggingface_hub import hf_hub_download
from onnxruntime import InferenceSession
from tokenizers import Tokenizer

import pdci

MODEL = "Xenova/all-MiniLM-L6-v2"
PAGES = {
    "help/password": "Choose a new password from the sign-in page if you forget yours.",
    "help/refunds": "Send an item back within 30 days, and we return what you paid.",
    "help/delivery": "Parcels leave our warehouse in a day and arrive within a week.",
    "blog/bread": "A sourdough loaf needs flour, water, salt and a long rise.",
}
tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
network = InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))


def embed(text: str) -> np.ndarray:
    tokens = tokenizer.encode(text)
    mask, types = [tokens.attention_mask], [tokens.type_ids]
    inputs = {"input_ids": [tokens.ids], "attention_mask": mask, "token_type_ids": types}
    return np.dot(mask[0], network.run(None, inputs)[0][0])  # cosine ignores the length


index = pdci.PrioritizedDCI(384, metric="cosine", dtype="float32")
index.add([embed(text) for text in PAGES.values()], list(PAGES))
question = " ".join(sys.argv[1:]) or "How do I get my money back?"
for distance, name in zip(*index.query(embed(question), k=2), strict=True):
    print(f"{distance:.2f}  {name}: {PAGES[name]}")
