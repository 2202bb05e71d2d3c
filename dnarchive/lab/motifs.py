"""Motifs to keep out of a pool, given as IUPAC letters or as the names of restriction enzymes."""

import difflib
import re
from collections.abc import Sequence
from functools import cache

from dnarchive.errors import DnarchiveError

_IUPAC = "ACGTRYSWKMBDHVN"
_COMPLEMENT = str.maketrans(_IUPAC, "TGCAYRSWMKVHDBN")
_PLAIN = re.compile("[ACGT]+")  # no enzyme has such a name, so these need not load Biopython's table


def resolve_motifs(items: Sequence[str]) -> tuple[str, ...]:
    """Upper-case IUPAC motifs of both strands, each once. An item may be a list with commas."""
    words = [word for item in items for word in item.replace(",", " ").split()]
    motifs = [motif for word in words for motif in _resolve(word)]
    return tuple(dict.fromkeys(strand for motif in motifs for strand in (motif, motif.translate(_COMPLEMENT)[::-1])))


def enzyme_sites() -> list[str]:
    return sorted({site.strip("N") for _, sites in _enzymes().values() for site in sites.split("|")})


def _resolve(word: str) -> list[str]:
    letters = word.upper().replace("U", "T")
    if _PLAIN.fullmatch(letters):
        return [letters]
    # Catalogues sell engineered forms, such as BsaI-HFv2, that cut the same site.
    name = re.sub(r"(-hf)?-?(v2)?$", "", word.lower())
    for candidate in word.lower(), name:
        if candidate in _enzymes():
            return [site.strip("N") for site in _enzymes()[candidate][1].split("|")]
    if set(letters) <= set(_IUPAC):
        if not letters.strip("N"):
            raise DnarchiveError(f"The motif {word!r} matches every sequence. Give one with some definite bases.")
        return [letters.strip("N")]
    close = difflib.get_close_matches(re.sub("[1l]$", "i", name), _enzymes(), n=3, cutoff=0.7)
    remedy = "Give a name such as EcoRI, or a motif such as GAATTC."
    if close:
        remedy = f"Did you mean {' or '.join(_enzymes()[match][0] for match in close)}?"
    raise DnarchiveError(f"{word!r} is neither a restriction enzyme nor a motif in IUPAC letters. {remedy}")


@cache
def _enzymes() -> dict[str, tuple[str, str]]:
    """Each enzyme's proper name and site, by its name in lower case."""
    from Bio.Restriction.Restriction_Dictionary import rest_dict

    return {name.lower(): (name, str(enzyme["site"])) for name, enzyme in rest_dict.items()}
