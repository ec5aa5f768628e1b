"""A firm's sites in one cell: `12; 40`, or for a mix, `0.25: 12; 40 | 0.75: 12; 41`."""

import json
import re
from collections.abc import Mapping, Sequence

from locdsl.game.result import FirmOutcome, Play

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[;|:]|[^;|:" ][^;|:"]*')


def write_sites(firm: FirmOutcome, labels: Mapping[str, str] | None = None) -> str:
    """By id, or by label if `labels` are given. A name with any of `; : | "` is a JSON string."""

    def listed(sites: Sequence[str]) -> str:
        names = (labels[site] if labels else site for site in sites)
        return "; ".join(
            json.dumps(name, ensure_ascii=False) if re.search('[;|:"]|^$', name) else name for name in names
        )

    if firm.mix:
        return " | ".join(f"{play.probability}: {listed(play.sites)}" for play in firm.mix)
    return listed(firm.sites or ())


def read_sites(cell: str) -> list[Play]:
    """The plays that `write_sites` wrote. A pure choice is one play of probability 1."""
    plays: list[Play] = []
    names: list[str] = []
    probability = 1.0
    for token in [*_TOKEN.findall(cell), "|"]:
        if token == ":":
            probability = float(names.pop())
        elif token == "|":
            plays.append(Play(tuple(names), probability))
            names = []
        elif token != ";":
            names.append(json.loads(token) if token.startswith('"') else token.strip())
    return plays
