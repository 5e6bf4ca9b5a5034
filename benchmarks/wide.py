"""Wide embeddings from real models. Their sizes keep each to about ten minutes of one core."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

_BATCH = 128
_PICTURE_SIDE = 64  # Fashion's pictures have 28 pixels a side, so a larger one adds nothing
_GPT_BLOCKS = 3  # the states come from the middle of the model's six


def sentence_vectors(texts: list[str]) -> np.ndarray:
    """768 wide, of unit length, by all-mpnet-base-v2."""
    import transformers

    name = "sentence-transformers/all-mpnet-base-v2"
    tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    model = transformers.AutoModel.from_pretrained(name)

    def pooled(batch: Sequence[str]) -> Any:
        inputs = tokenizer(list(batch), padding=True, return_tensors="pt")
        return (model(**inputs).last_hidden_state * inputs["attention_mask"][..., None]).sum(dim=1)

    lengths = [len(ids) for ids in tokenizer(texts)["input_ids"]]
    ordered = [texts[row] for row in np.argsort(lengths, kind="stable")]  # so that few are padded
    vectors = np.concatenate(list(_in_batches(pooled, ordered)))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def picture_features(pixels: np.ndarray) -> np.ndarray:
    """2,048 wide: the last pooled layer of ResNet-50, for grey pictures of 28 by 28."""
    import torch
    import transformers

    model = transformers.AutoModel.from_pretrained("microsoft/resnet-50")
    model = model.to(memory_format=torch.channels_last)

    def features(batch: Sequence[Any]) -> Any:
        grey = torch.from_numpy(np.asarray(batch, np.float32)).reshape(-1, 1, 28, 28) / 255
        large = torch.nn.functional.interpolate(grey, _PICTURE_SIDE, mode="bilinear")
        colour = ((large - 0.45) / 0.226).expand(-1, 3, -1, -1)  # ImageNet's mean and spread
        return model(colour.contiguous(memory_format=torch.channels_last)).pooler_output.flatten(1)

    return np.concatenate(list(_in_batches(features, pixels)))


def token_states(texts: list[str], count: int, is_wide: bool) -> np.ndarray:
    """DistilGPT-2's state at each token: 768 wide, or the 3,072 inside its feed-forward layer."""
    import torch
    import transformers

    name, window = "distilbert/distilgpt2", 64
    tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    model = transformers.AutoModel.from_pretrained(name)
    model.h = model.h[:_GPT_BLOCKS]
    seen: list[Any] = []
    layer = model.h[-1].mlp.act if is_wide else model.ln_f
    layer.register_forward_hook(lambda _, given, made: seen.append(made if is_wide else given[0]))

    def states(batch: Sequence[Any]) -> Any:
        model(torch.from_numpy(np.asarray(batch)), use_cache=False)
        return seen.pop().flatten(0, 1)

    chosen = np.random.default_rng(0).permutation(len(texts))[: count // 4]
    tokens = np.concatenate(tokenizer([f" {texts[row]}." for row in chosen])["input_ids"])
    windows = tokens[: count // window * window].reshape(-1, window)
    return np.concatenate(list(_in_batches(states, windows)))


def _in_batches(run: Callable[[Sequence[Any]], Any], inputs: Any) -> Iterator[np.ndarray]:
    import torch

    with torch.inference_mode():
        for first in range(0, len(inputs), _BATCH):
            yield run(inputs[first : first + _BATCH]).numpy()
