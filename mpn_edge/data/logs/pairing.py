"""Pairs raised rows with cleared ones, and learns from that which words are which."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from mpn_edge.data.logs.columns import Column
from mpn_edge.data.logs.transitions import named_by
from mpn_edge.data.request import DataRequest, Remembered
from mpn_runtime.arrays import Array
from mpn_runtime.text.state_words import CLEARED, IGNORED, RAISED

_MOST_WORDS_TO_PAIR = 5
_MOST_WORDS_TO_LEARN = 12
_LEAST_FIT_TO_GO_ON = 0.45


@dataclass(frozen=True)
class Pairs:
    """The raised rows of a log, with those that clear them. All are rows of the table."""

    raises: Array  # those that begin an event
    clears: Array  # for each of them, the row that ends it, or -1
    repeats: Array  # raised while on, or cleared while off
    early_clears: Array  # cleared before it was ever raised


def in_sequence(key: Array, times: Array) -> Array:
    """The rows that have a time, by key and then by time. Rows of one time keep the order in which they were logged."""
    rows = np.flatnonzero(~np.isnan(times))
    if np.sign(np.diff(times[rows])).sum() < 0:
        rows = rows[::-1]
    ordered: Array = rows[np.lexsort((times[rows], key[rows]))]
    return ordered


def paired(sequence: Array, key: Array, times: Array, meanings: Array) -> Pairs:
    rows = sequence[meanings[sequence] != IGNORED]
    is_same_moment = (np.diff(key[rows]) == 0) & (np.diff(times[rows]) == 0)
    # Exports that overlap hold some rows twice.
    rows = rows[np.r_[True, ~(is_same_moment & (np.diff(meanings[rows]) == 0))][: len(rows)]]
    is_first = np.diff(key[rows], prepend=-1) != 0
    signs = meanings[rows]
    # Times may be too coarse to order a raise and a clear. The order is then the one that alternates.
    for i in np.flatnonzero(~is_first[1:] & (np.diff(times[rows]) == 0)).tolist():
        if signs[i] == (CLEARED if is_first[i] else signs[i - 1]):
            rows[[i, i + 1]], signs[[i, i + 1]] = rows[[i + 1, i]], signs[[i + 1, i]]
    before = np.where(is_first, CLEARED, np.roll(signs, 1))
    changes = np.flatnonzero(signs != before)
    opens = np.flatnonzero(signs[changes] == RAISED)
    following = changes[np.minimum(opens + 1, len(changes) - 1)]
    clears = np.where(signs[following] == CLEARED, rows[following], -1)
    return Pairs(rows[changes[opens]], clears, rows[(signs == before) & ~is_first], rows[(signs == CLEARED) & is_first])


def meanings_of(state: Column, raised: tuple[str, ...], cleared: tuple[str, ...]) -> Array:
    """For each row. Words that neither list has mean what they usually do, if that is certain."""
    given = dict.fromkeys(raised, RAISED) | dict.fromkeys(cleared, CLEARED)
    by_word = [given.get(text, state.meaning(text) if state.is_sure_of(text) else IGNORED) for text in state.texts]
    meanings: Array = np.array(by_word)[state.codes]
    return meanings


def plausible_words(
    state: Column, sequence: Array, key: Array, times: Array, request: DataRequest
) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    """(raised, cleared) words, for each way of reading them under which the rows alternate."""
    if request.raised and request.cleared:
        raised, cleared = (tuple(named_by(words, state.texts)) for words in (request.raised, request.cleared))
        if raised or cleared or isinstance(request.raised[0], Remembered):
            yield raised, cleared
            return
    code_of = {text: code for code, text in enumerate(state.texts)}
    sure = {code: state.meaning(text) or IGNORED for text, code in code_of.items() if state.is_sure_of(text)}
    for words, meaning in ((request.raised, RAISED), (request.cleared, CLEARED)):
        sure |= {code_of[text]: meaning for text in named_by(words, state.texts)}
    free = [code for code in np.argsort(-state.counts, kind="stable").tolist() if code not in sure]

    def fit(meanings: dict[int, int]) -> float:
        by_word = np.array([meanings.get(code, IGNORED) for code in range(len(state.texts))])
        pairs = paired(sequence, key, times, by_word[state.codes])
        return float(2 * (pairs.clears >= 0).sum() - len(pairs.repeats) - len(pairs.early_clears))

    lacking = [meaning for meaning in (RAISED, CLEARED) if meaning not in sure.values()]
    seeds = [
        sure | dict(zip(codes, lacking, strict=True))
        for codes in permutations(free[:_MOST_WORDS_TO_PAIR], len(lacking))
    ]
    for best, meanings in sorted(((fit(seed), seed) for seed in seeds), key=lambda pair: -pair[0])[:4]:
        if lacking and best < _LEAST_FIT_TO_GO_ON * sum(
            state.counts[code] for code, m in meanings.items() if m == CLEARED
        ):
            continue
        for code in (code for code in free[:_MOST_WORDS_TO_LEARN] if code not in meanings):
            gained, meaning = max((fit(meanings | {code: meaning}), meaning) for meaning in (RAISED, CLEARED))
            # Most of a word's rows must find a partner that had none.
            if gained - best > state.counts[code]:
                best, meanings = gained, meanings | {code: meaning}
        raised, cleared = (
            tuple(state.texts[c] for c in sorted(meanings) if meanings[c] == m) for m in (RAISED, CLEARED)
        )
        yield raised, cleared
