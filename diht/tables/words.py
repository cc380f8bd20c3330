"""Names as people spell them: when two are the same, and how a message shows them."""

from __future__ import annotations

import difflib
import functools
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from diht.errors import InputError

NAMES_SHOWN = 8
FAULTS_SHOWN = 10
CODE = re.compile(r"(-?)0*(\d+)(?:[.,](\d+))?")
# Marks that a slip of the hand adds. A sign, or a point between digits, changes the meaning.
PUNCTUATION = re.compile(r"""(?<!\d)[.,]|[.,](?!\d)|[;:!'"`_ \u0300-\u036f]|(?<=\w)-(?=\w)""")
TYPO_LETTERS = range(4, 25)  # shorter words differ by one letter on purpose
SYNONYMS = (
    (("y", "1", "true"), ("yes",)),
    (("n", "0", "false"), ("no",)),
    (("m", "man"), ("male",)),
    (("f", "w", "woman"), ("female",)),
)
TYPO_RARITY = 5  # a slip is at least this many times rarer than the word that was meant


def fold(name: str) -> str:
    """A name without what people do not see or remember: case, spacing, composed accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def level_key(spelling: str) -> str:
    """What all spellings of one level have in common. The codes 7, 07 and 7.0 are one."""
    folded = fold(spelling)
    if code := CODE.fullmatch(folded):
        whole = code[3] in (None, "0", "00")  # three zeros may be thousands
        return code[1] + code[2] + ("" if whole else f".{code[3]}")
    return folded


def level_order(spelling: str) -> tuple[bool, float, str]:
    """Sorts codes by value, and then words without regard to case."""
    key = level_key(spelling)
    return (False, float(key), key) if CODE.fullmatch(key) else (True, 0.0, key)


def commonest(counts: Mapping[str, float]) -> dict[str, str]:
    """For each level's key, in order, its commonest spelling."""
    best: dict[str, str] = {}
    for spelling in sorted(counts, key=lambda one: (level_order(one), -counts[one], one)):
        if counts[spelling]:
            best.setdefault(level_key(spelling), spelling)
    return best


def near_misses(counts: Mapping[str, float]) -> list[tuple[str, str]]:
    """Pairs of different levels, the rarer first, that were probably meant to be one."""
    seen: dict[str, str] = {}
    pairs = []
    for level in sorted(counts, key=lambda one: (-counts[one], one)):
        bare = PUNCTUATION.sub("", unicodedata.normalize("NFKD", fold(level)))
        # Two words are a typing slip apart if leaving a letter out of either makes them equal.
        slips = []
        if bare.isalpha() and all(len(word) in TYPO_LETTERS for word in level.split()):
            slips = ["~" + bare[:i] + bare[i + 1 :] for i in range(len(bare) + 1)]
        alike = (seen[slip] for slip in slips if slip in seen)
        rare = (other for other in alike if TYPO_RARITY * counts[level] <= counts[other])
        if meant := seen.get("=" + bare) or next(rare, None):
            pairs.append((level, meant))
        for variant in ["=" + bare, *slips]:
            seen.setdefault(variant, level)
    return pairs + [pair for pair in _abbreviations(counts) if pair not in pairs]


def _abbreviations(counts: Mapping[str, float]) -> list[tuple[str, str]]:
    """Such as M and F beside male and female, where two sites keep one column in two ways."""
    levels = {level_key(level): level for level in counts}
    found = [
        (levels[short], levels[word])
        for shorts, words in SYNONYMS
        for short, word in itertools.product(shorts, words)
        if short in levels and word in levels
    ]
    words = [key for key in levels if len(key) > 1]
    initials = [
        (levels[key], levels[meant[0]])
        for key in levels
        if len(key) == 1 and key.isalpha()
        if len(meant := [word for word in words if word.startswith(key) and word.isalpha()]) == 1
    ]
    return list(dict.fromkeys(found + initials * (len(initials) > 1)))


@functools.lru_cache(maxsize=8)  # the sites of one run mostly have the same header
def column_keys(names: tuple[str, ...]) -> tuple[str, ...]:
    """What matches each column across tables: its name in any case, unless that is in doubt."""
    folded = [fold(name) for name in names]
    alike, seen, keys = Counter(folded), Counter[str](), []
    for name, key in zip(names, folded, strict=True):
        seen[name] += 1
        keys.append(key if alike[key] == 1 else f"{name}\n{seen[name]}")
    return tuple(keys)


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands in `names`: as typed if possible, or else in any letter case."""
    exact = [i for i, other in enumerate(names) if other == name]
    folded = fold(name)
    return exact or [i for i, other in enumerate(names) if fold(other) == folded]


def find_name(name: str, names: Sequence[str], place: object, kind: str, option: str) -> int:
    """The one position of `name`, or an error that says what there is."""
    found = matches(name, names)
    if len(found) > 1:
        raise InputError(
            f"{place} has {len(found)} {kind}s that {option} {name} could mean: "
            f"{listing([names[i] for i in found])}. Give the exact name, or rename one."
        )
    if not found:
        folded = {fold(other): other for other in names}
        close = difflib.get_close_matches(fold(name), folded, n=1)
        guess = f" Did you mean {quoted(folded[close[0]])}?" if close else ""
        raise InputError(
            f'{place} has no {kind} "{name}" ({option}).{guess} It has {listing(names)}.'
        )
    return found[0]


def quoted(text: str) -> str:
    """A user's text, cut short and without control characters, for a message."""
    shown = "".join(c if c.isprintable() else " " for c in text[:40])
    return f'"{shown}{"…" if len(text) > 40 else ""}"'


def listing(names: Sequence[str]) -> str:
    if len(names) <= NAMES_SHOWN + 2:
        return ", ".join(map(quoted, names))
    # A target is usually among the first or the last.
    first, last = listing(names[: NAMES_SHOWN - 2]), listing(names[-2:])
    return f"{first}, {len(names) - NAMES_SHOWN:,} more, {last}"


def some(phrases: Sequence[str]) -> str:
    """The first few phrases, and how many more there are."""
    more = len(phrases) - NAMES_SHOWN
    if more <= 2:
        return ", ".join(phrases)
    return ", ".join(phrases[:NAMES_SHOWN]) + f" and {more:,} more"


def counted(number: float, noun: str, plural: str = "") -> str:
    return f"{round(number):,} {noun if round(number) == 1 else plural or noun + 's'}"


def refuse_all(faults: Iterable[str | InputError]) -> None:
    """Raise one InputError that tells every fault, if there are any."""
    each = (str(fault).split("\n- ")[1:] or [str(fault)] for fault in faults)
    told = list(dict.fromkeys(line for lines in each for line in lines))
    if len(told) == 1:
        raise InputError(told[0])
    if told:
        lines = [f"{len(told):,} things are wrong:", *told[:FAULTS_SHOWN]]
        if rest := told[FAULTS_SHOWN:]:
            lines.append(f"and {len(rest):,} more.")
        raise InputError("\n- ".join(lines))
