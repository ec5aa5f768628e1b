"""The certificate file. docs/certificate.md describes it."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from locdsl.files import whole_file
from locdsl.game.model import Floats, Game, Indices, MixedProfile
from locdsl.game.proof import Leaf, Multipliers, Proof, Split
from locdsl_verify.claims import document
from locdsl_verify.claims.claim import read_plays
from locdsl_verify.claims.document import Field
from locdsl_verify.claims.feasibility import feasible_profile
from locdsl_verify.report import RefutedError
from locdsl_verify.wording import ids

FORMAT = 1

_CURE = "delete it, and run the same command to write it again"


class Entry(NamedTuple):
    proof: Proof
    bound: float


@dataclass
class Certificate:
    tolerance: float
    entries: dict[tuple[MixedProfile, int], Entry] = field(default_factory=dict)
    """By profile and firm."""


def write(certificate: Certificate, game: Game, path: Path) -> None:
    head = {
        "format": FORMAT,
        "model": game.name,
        "fingerprint": game.fingerprint,
        "tolerance": certificate.tolerance,
        "markets": game.market_ids,
    }
    proofs = [_proof_document(game, *key, entry) for key, entry in certificate.entries.items()]
    lines = [f" {_json(key)}: {_json(value)}," for key, value in head.items()]
    lines += [' "proofs": [', ",\n".join(f"  {_json(proof)}" for proof in proofs), " ]"]
    with whole_file(path) as draft:
        draft.write_text("\n".join(["{", *lines, "}\n"]), encoding="utf-8")


def read(path: Path, game: Game) -> Certificate:
    """Raises `InputError` for a damaged file, and `RefutedError` for one that is not about this game."""
    root = document.read(path, "certificate", _CURE)
    root.require_format(FORMAT)
    if "status" in root.mapping():
        raise root.damaged("is a result", "give it to `--result`, and name another file for the certificate")
    proofs, certificate = root["proofs"].elements(), Certificate(root["tolerance"].number())
    if root["fingerprint"].text() != game.fingerprint:
        raise RefutedError("it is that of another game: the fingerprints differ")
    columns = {market.text(): column for column, market in enumerate(root["markets"].elements())}
    if len(root["markets"].value) != len(game.market_ids) or columns.keys() != set(game.market_ids):
        raise RefutedError("its markets are not those of the game")
    order = np.array([columns[market] for market in game.market_ids], dtype=np.intp)

    firms = {firm.name: index for index, firm in enumerate(game.firms)}
    for item in proofs:
        profile = feasible_profile(game, {name: read_plays(mix) for name, mix in item["profile"].entries()})
        if (name := item["firm"].text()) not in firms:
            raise RefutedError(f"the game has no firm `{name}`")
        vectors = tuple(_vector(vector, order) for vector in item["multipliers"].elements())
        tree = tuple(_step(step, game) for step in item["tree"].elements())
        certificate.entries[profile, firms[name]] = Entry(Proof(vectors, tree), item["bound"].number())
    return certificate


def _proof_document(game: Game, profile: MixedProfile, firm: int, entry: Entry) -> dict[str, Any]:
    return {
        "firm": game.firms[firm].name,
        "profile": {
            player.name: [{"sites": ids(game, sites), "probability": chance} for sites, chance in mix]
            for player, mix in zip(game.firms, profile, strict=True)
        },
        "bound": entry.bound,
        "multipliers": [
            {"markets": vector.markets.tolist(), "budget": vector.budget}
            for vector in entry.proof.multipliers
        ],
        "tree": [
            {"split": game.site_ids[step.site]} if isinstance(step, Split) else {"leaf": step.multipliers}
            for step in entry.proof.tree
        ],
    }


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def _vector(vector: Field, order: Indices) -> Multipliers:
    values = _numbers(vector["markets"])
    if len(values) != len(order):
        raise vector["markets"].damaged(f"has {len(values):,} numbers for {len(order):,} markets")
    return Multipliers(values[order], vector["budget"].number())


def _numbers(numbers: Field) -> Floats:
    # A file can hold millions, so only an odd list is read one by one.
    if isinstance(numbers.value, list) and set(map(type, numbers.value)) == {float}:
        values = np.array(numbers.value)
        if np.isfinite(values).all():
            return values
    return np.array([number.number() for number in numbers.elements()])


def _step(step: Field, game: Game) -> Split | Leaf:
    keys = list(step.mapping())
    if keys == ["leaf"]:
        return Leaf(vector.whole_number() if (vector := step.get("leaf")) else None)
    if keys != ["split"]:
        raise step.damaged("must have either `split` or `leaf`")
    if (site := step["split"].text()) not in game.site_positions:
        raise RefutedError(f"the game has no site `{site}`")
    return Split(game.site_positions[site])
