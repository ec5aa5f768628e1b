"""A comparison repeated for many draws of the uncertain params, and what the draws say together.

Each draw is stored as a row of text, and every figure is computed from those rows. So a run that was resumed
gives exactly the figures of one that was not. A scenario's columns begin with its name and a point.
"""

import base64
import json
import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from locdsl.comparison.changes import RankBy, Remedy, Totals
from locdsl.comparison.remedies import harm
from locdsl.comparison.result import Comparison, ScenarioComparison
from locdsl.comparison.uncertainty import BestRemedy, Driver, Range, Uncertainty
from locdsl.game.figures import figures, values
from locdsl.game.model import Floats, Uncertain
from locdsl.sweeps.runner import Case, CaseTable, Row, Runner, Value, cells_as_text
from locdsl.wording import counted, figure

_SOBOL_BITS = 30
# With fewer draws, no draw lies beyond the 5th or the 95th percentile.
_FEW_DRAWS = 20
# Changes this close, as a share of their size, differ only by rounding.
_SAME = 1e-9


def sample(uncertain: Sequence[Uncertain], count: int, seed: int) -> list[dict[str, Value]]:
    """Independent draws from a scrambled Sobol sequence. A longer run begins with those of a shorter one."""
    from scipy.stats import qmc

    # The order of a model's lines must not matter.
    params = sorted(uncertain, key=lambda each: each.name)
    sequence = qmc.Sobol(len(params), bits=_SOBOL_BITS, seed=seed)
    # The middle of each cell is never 0, where a normal distribution is infinite.
    points = sequence.random_base2((count - 1).bit_length())[:count] + 0.5 ** (_SOBOL_BITS + 1)
    return [
        {each.name: _rounded(each.quantile(share)) for each, share in zip(params, point, strict=True)}
        for point in points.tolist()
    ]


def _rounded(value: Value) -> Value:
    """Machines may differ in the last digits, and a file of draws should move between them."""
    return value if isinstance(value, str) else float(figure(value))


@dataclass(frozen=True)
class Draws:
    """`price_rise` is the share by which a price must rise to count, and `path` is a file to resume from."""

    count: int
    seed: int
    price_rise: float
    path: Path | None
    runner: Runner

    def add_to(
        self, central: Comparison, again: Callable[[Mapping[str, Value]], Comparison], study: object
    ) -> Comparison:
        """`again` makes the comparison at other params, and `study` identifies its model and options."""
        drawn = sample(central.game.uncertain, self.count, self.seed)
        table = CaseTable(list(drawn[0]), [Case(each, tuple(each.values())) for each in drawn], "draw")
        markets = {
            name: tuple(dict.fromkeys([*central.game.market_ids, *scenario.game.market_ids]))
            for name, scenario in central.scenarios.items()
        }
        measure = _Measure(again, markets, self.price_rise, frozenset(central.warnings))
        self.runner.run(measure, table, self.path, [study, self.price_rise])
        scenarios = {
            name: replace(scenario, uncertainty=self._summary(table, name, markets[name], scenario))
            for name, scenario in central.scenarios.items()
        }
        return replace(central, scenarios=scenarios, draw_warnings=tuple(table.warnings()))

    def _summary(
        self, table: CaseTable, name: str, markets: Sequence[str], central: ScenarioComparison
    ) -> Uncertainty:
        rows = [_of_scenario(row, name) for row in table.rows]
        kept = [position for position, row in enumerate(rows) if not row.get("error")]
        found = [rows[position] for position in kept]
        params: dict[str, Sequence[Value | None]] = {
            param: [case.params[param] for case in table.items] for param in table.items[0].params
        }
        fitted = {param: _numbers(rows, f"fitted.{param}") for param in _named(found, "fitted.")}
        present = {"markets": False, **dict.fromkeys(_named(found, ""), True)}
        keys = [key for key, each in figures(Totals).items() if present.get(key, not each.optional)]
        changes = {key: Range.of(_numbers(found, key)) for key in keys}
        has_prices = central.game.has_prices
        subject = "consumer_surplus_change" if has_prices else "profit_change"
        amounts = [change for change in _numbers(found, subject) if change is not None]
        varies = changes[subject] and max(amounts) - min(amounts) > _SAME * max(map(abs, amounts))
        drivers = [
            Driver.of(
                param,
                [table.items[position].params[param] for position in kept],
                amounts,
                is_alone=len(params) == 1,
            )
            for param in (params if varies else ())
        ]
        rises = sum((_unpacked(row["price_rises"], len(markets)) for row in found), np.zeros(len(markets)))
        return Uncertainty(
            draws=len(rows),
            failed=len(rows) - len(found),
            missed_targets=sum(row.get("missed_targets") == "true" for row in found),
            seed=self.seed,
            subject=subject,
            changes=changes,
            firms={firm: Range.of(_numbers(found, f"firm.{firm}")) for firm in _named(found, "firm.")},
            params={
                param: Range.of([value for at in kept if not isinstance(value := column[at], str)])
                for param, column in (params | fitted).items()
                if not isinstance(column[0], str)
            },
            drivers=tuple(sorted(drivers, key=lambda driver: -driver.share)),
            price_rise=self.price_rise,
            chances=dict(zip(markets, (rises / len(found)).tolist(), strict=True))
            if found and has_prices
            else {},
            remedies=None if central.remedies is None else _best_remedies(found),
            samples={
                **{key: _numbers(rows, key) for key in changes},
                "error": [row.get("error") or None for row in rows],
            },
            sampled_params={**params, **fitted},
            warnings=tuple(_warnings(table, rows, subject, central.remedies is not None)),
        )


@dataclass(frozen=True)
class _Measure:
    """One draw as a row. `known` are the warnings that the comparison gives in any case."""

    again: Callable[[Mapping[str, Value]], Comparison]
    markets: Mapping[str, Sequence[str]]
    price_rise: float
    known: frozenset[str]

    def __call__(self, case: Case) -> Row:
        comparison = self.again(case.params)
        cells: dict[str, object] = {"status": comparison.status}
        for name, scenario in comparison.scenarios.items():
            cells |= {f"{name}.{key}": cell for key, cell in self._cells(comparison, name, scenario)}
        cells["warnings"] = " | ".join(text for text in comparison.warnings if text not in self.known)
        return cells_as_text(cells)

    def _cells(
        self, comparison: Comparison, name: str, scenario: ScenarioComparison
    ) -> Iterator[tuple[str, object]]:
        if (effect := scenario.effect) is None:
            yield "error", f"no equilibrium was found in the {'scenario' if comparison.base else 'base case'}"
            return
        yield from ((key, value) for key, value in values(effect.totals).items() if key != "markets")
        yield from ((f"firm.{firm}", change.profit_change) for firm, change in effect.firms.items())
        if found := comparison.calibration:
            yield from ((f"fitted.{param}", value) for param, value in found.fitted.items())
            yield "missed_targets", found.missed
        yield "price_rises", self._rises(effect.price_rises, self.markets[name])
        if scenario.remedies is not None:
            best = [
                [each.sites, each.seller, each.buyer] for each in _best(scenario.remedies, comparison.rank_by)
            ]
            yield "best_remedies", json.dumps(best, ensure_ascii=False)

    def _rises(self, rises: Mapping[str, float], markets: Sequence[str]) -> str:
        """A bit for each market. One that stops buying counts, as if its price had no limit."""
        risen = {market for market, rise in rises.items() if rise > self.price_rise * (1 + _SAME)}
        bits = np.packbits(np.fromiter(map(risen.__contains__, markets), np.bool_))
        return base64.b64encode(zlib.compress(bits.tobytes())).decode()


def _unpacked(cell: str, count: int) -> Floats:
    packed = np.frombuffer(zlib.decompress(base64.b64decode(cell)), np.uint8)
    return np.unpackbits(packed, count=count).astype(np.float64)


def _best(remedies: Sequence[Remedy], rank_by: RankBy) -> list[Remedy]:
    """Those that tie for the best, or none if a remedy that is undecided might be better."""
    known = [(amount, each) for each in remedies if (amount := harm(each, rank_by)) < math.inf]
    if not known or not all(each.decided for each in remedies):
        return []
    most = min(amount for amount, _ in known) + _SAME * max(abs(amount) for amount, _ in known)
    return [each for amount, each in known if amount <= most]


def _best_remedies(rows: Sequence[Row]) -> tuple[BestRemedy, ...]:
    wins: dict[tuple[tuple[str, ...], str, str | None], list[float]] = {}
    for row in rows:
        for sites, seller, buyer in (tied := json.loads(row["best_remedies"])):
            wins.setdefault((tuple(sites), seller, buyer), []).append(1 / len(tied))
    found = (BestRemedy(*sale, math.fsum(parts) / len(rows)) for sale, parts in wins.items())
    return tuple(sorted(found, key=lambda each: (-each.share, len(each.sites), each.sites)))


def _of_scenario(row: Row, name: str) -> Row:
    """The cells of one scenario, without its name. An error of the whole draw is its error too."""
    own = {key: row[f"{name}.{key}"] for key in _named([row], f"{name}.")}
    return {"error": row.get("error", ""), **own}


def _named(rows: Sequence[Row], prefix: str) -> list[str]:
    """The rest of each column's name that has the prefix, and a value in some row."""
    names = (key for row in rows for key, cell in row.items() if cell and key.startswith(prefix))
    return [key.removeprefix(prefix) for key in dict.fromkeys(names)]


def _numbers(rows: Sequence[Row], column: str) -> list[float | None]:
    return [float(cell) if (cell := row.get(column)) else None for row in rows]


def _warnings(table: CaseTable, rows: Sequence[Row], subject: str, has_remedies: bool) -> Iterator[str]:
    found = [row for row in rows if not row.get("error")]
    total = counted(len(rows), "draw")
    if errors := Counter(row["error"] for row in rows if row.get("error")):
        ((error, _),) = errors.most_common(1)
        first = next(position for position, row in enumerate(rows) if row.get("error") == error)
        drawn = ", ".join(f"{name} = {value}" for name, value in table.items[first].params.items())
        yield (
            f"{errors.total():,} of {total} failed"
            + ", and the ranges cover only the others. If the failures are at extreme values, the true "
            "ranges are wider" * bool(found) + f". Draw {first + 1:,} has {drawn}, and failed with: {error}"
        )
    if missed := sum(row.get("missed_targets") == "true" for row in found):
        yield f"In {missed:,} of {total}, the fit missed a target. These draws count in the ranges."
    if infinite := _numbers(found, subject).count(None):
        yield f"In {infinite:,} of {total}, the change in consumer surplus is not finite, so it has no range."
    if has_remedies and (unranked := sum(row["best_remedies"] == "[]" for row in found)):
        yield f"In {unranked:,} of {total}, no remedy is known to be the best."
    if 0 < len(found) < _FEW_DRAWS:
        yield f"With only {counted(len(found), 'draw')}, percentiles and drivers are rough. Use 256 or more."
