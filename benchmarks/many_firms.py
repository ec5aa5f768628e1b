"""Plain `solve` on generated Spanish games with three to six firms. Every answer is verified."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from games import SPAIN

import locdsl

SITE_COUNTS = (54, 121, 250, 592, 1049)


def many_firm_game(towns: pd.DataFrame, number: int, competition: str) -> locdsl.Game:
    """The published study's game, with its ranges of sites, facilities and costs, but more firms."""
    random = np.random.default_rng(number)
    firms = [
        f"firm {name} {{ facilities {random.integers(1, 21)} production {random.integers(50, 100)} "
        "transport t * distance }"
        for name in "ABCDEF"[: random.integers(3, 7)]
    ]
    params: dict[str, float | str] = {
        "family": ("exponential", "hyperbolic")[number % 2],
        "n": int(random.choice(SITE_COUNTS)),
        "t": int(random.integers(10, 31)) / 100,
    }
    model = "\n".join([SPAIN.read_text().split("firm A")[0], f"competition {competition}", *firms])
    return locdsl.loads(model, params=params, tables={"markets": towns})


def read_towns(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "spain-2015.csv", dtype={"ine_code": str}, keep_default_na=False)


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--games", type=int, default=200, help="how many games")
    parser.add_argument("--first", type=int, default=0, help="the number of the first game")
    parser.add_argument("--competition", choices=("price", "quantity"), default="price")
    parser.add_argument("--starts", type=int, help="as for solve; with 0 the run is several times as fast")
    options = parser.parse_args()
    towns, seconds, statuses = read_towns(options.data), [], Counter[str]()
    harness.warm_up()

    def rows() -> Iterator[tuple[object, ...]]:
        for number in range(options.first, options.first + options.games):
            game, started = many_firm_game(towns, number, options.competition), time.process_time()
            result = locdsl.solve(game, starts=options.starts, time_limit=600)
            cpu = time.process_time() - started
            harness.verify(game, result)
            seconds.append(result.seconds)
            statuses[result.status] += 1
            if result.status != "pure":
                firms = [firm for outcome in result.equilibria for firm in outcome.firms.values()]
                plays = ", ".join(str(len(firm.plays)) for firm in firms)
                yield number, len(game.site_ids), result.status, plays, f"{result.seconds:.1f}", f"{cpu:.1f}"

    harness.print_table(("game", "sites", "status", "choices played", "seconds", "CPU seconds"), rows())
    print(", ".join(f"{count} {status}" for status, count in statuses.items()))
    print(f"median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s, in all {sum(seconds):.0f} s")


if __name__ == "__main__":
    main()
