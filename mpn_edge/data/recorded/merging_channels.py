"""Makes one channel of two descriptions of it, which may differ in kind and in their categories."""

from dataclasses import replace

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.model.card import Channel
from mpn_runtime.stream.fields import code_text
from mpn_runtime.text.spellings import SWITCH_WORDS, name_key, parse_number


def _as_codes(channel: Channel, values: Array) -> tuple[tuple[str, ...], Array]:
    """Any channel as categories."""
    if channel.kind == "category":
        return channel.categories, values
    distinct = np.unique(values[~np.isnan(values)])
    return tuple(map(code_text, distinct.tolist())), np.where(np.isnan(values), np.nan, distinct.searchsorted(values))


def restated(values: Array, old: Channel, new: Channel) -> tuple[Array, Channel]:
    """The values of `old` in the terms of `new`, which gains the categories that it lacked."""
    if "category" not in (old.kind, new.kind):
        return values, new
    texts, codes = _as_codes(old, values)
    if new.kind == "category":
        spelled = {name_key(text): text for text in new.categories}
        spelled |= {name_key(text): text for text in texts if name_key(text) not in spelled}
        code_of = {key: code for code, key in enumerate(spelled)}
        lookup: list[float | None] = [code_of[name_key(text)] for text in texts]
        new = replace(new, categories=tuple(spelled.values()))
    else:
        new = replace(new, categories=())
        lookup = [SWITCH_WORDS.get(text.casefold(), parse_number(text, ".")) for text in texts]
    return np.array([*lookup, None], float)[np.nan_to_num(codes, nan=-1).astype(int)], new
