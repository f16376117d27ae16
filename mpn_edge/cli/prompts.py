"""Questions at a terminal. They go to standard error, so that a command's output can still be piped."""

import re
import sys
from collections.abc import Sequence

from mpn_edge.display.progress import say
from mpn_edge.display.text_table import text_table
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import printable, quoted

Option = tuple[str, str]  # what it is called, and an example


def can_ask() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))


def ask_text(prompt: str) -> str:
    """Raises EOFError when the user ends the input."""
    print(printable(prompt), end=" ", file=sys.stderr, flush=True)
    if not (line := sys.stdin.buffer.readline(10_000)):
        say("")
        raise EOFError
    return line.decode(sys.stdin.encoding, "replace").strip()


def choose_one(question: str, options: Sequence[Option], guess: int | None) -> int:
    return choose(question, options, None if guess is None else [guess], is_one=True)[0]


def choose(
    question: str, options: Sequence[Option], guess: Sequence[int] | None, none: str = "", is_one: bool = False
) -> list[int]:
    """Gives the places of the chosen options. `none` says what choosing none means, where that is allowed."""
    guess = guess if guess or none else None
    # Numbers in front of states that are numbers themselves would be mixed up with them.
    has_numbers = any(name.isdigit() for name, _ in options)
    kind, no_key = ("letter", "none") if has_numbers else ("number", "0")
    keys = [_letters(i) if has_numbers else str(i + 1) for i in range(len(options))]
    rows = [[f"{'*' if i in (guess or ()) else ' '} {keys[i]:>2}", *option] for i, option in enumerate(options)]
    if none:
        rows += [[f"{'*' if guess is not None and not guess else ' '} {no_key:>2}", none, ""]]
    say("\n".join(["", question, *text_table(["", "", ""], rows)[1:]]))
    usual = "" if guess is None else f" [Enter for {','.join(keys[i] for i in guess) or no_key}]"
    places = {name_key(name): i for i, (name, _) in enumerate(options)} | {key: i for i, key in enumerate(keys)}
    while True:
        answer = ask_text(f"{kind.capitalize()}{', or several with commas' * (not is_one)}{usual}:")
        chosen = (
            guess if not answer else [] if none and answer.casefold() in (no_key, "none") else _meant(answer, places)
        )
        if chosen is not None and not (is_one and len(chosen) != 1):
            return list(chosen)
        wanted = f"{f'one {kind}' if is_one else f'{kind}s'} from {keys[0]} to {keys[-1]}"
        say((f"{quoted(answer)} is not on the list. " if answer else "") + f"Type {wanted}, or press Ctrl-C to stop.")


def _letters(place: int) -> str:
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("a") + place % 26)


def _meant(answer: str, places: dict[str, int]) -> list[int] | None:
    """An option may also be typed as it is called."""
    for parts in ([answer], answer.split(","), re.split(r"[\s,;+]+", answer.rstrip(".,"))):
        if all(name_key(part) in places for part in parts):
            return list(dict.fromkeys(places[name_key(part)] for part in parts))
    return None
