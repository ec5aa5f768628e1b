"""How far each complete search reaches. Both list every pure equilibrium of a game, and must agree."""

from collections.abc import Callable, Iterator

import harness
from games import generated_game

import locdsl
from locdsl.equilibrium.master import solve_master
from locdsl.equilibrium.scan import count_rival_profiles, scan
from locdsl.game.model import Profile
from locdsl.response.clock import Clock, OutOfTimeError
from locdsl.response.responder import Responder

# Markets, sites, and each firm's facilities.
SIZES = [(6, 6, 2), (10, 10, 2), (12, 12, 2), (15, 15, 3), (30, 30, 3), (20, 20, 5)]

Search = Callable[[Responder], Iterator[Profile]]
SEARCHES: tuple[Search, ...] = (
    lambda responder: scan(responder, 1e-9, lambda _: None),
    lambda responder: solve_master(responder, [], 1e-9, lambda _: None),
)


def main() -> None:
    parser = harness.arguments(__doc__, needs_data=False)
    parser.add_argument("--cap", type=float, default=60, help="the time limit of each search, in seconds")
    options = parser.parse_args()
    harness.warm_up("milp")

    def rows() -> Iterator[tuple[object, ...]]:
        for markets, sites, facilities in SIZES:
            game = generated_game(markets, sites, (facilities, facilities))
            lists, times = zip(*(timed(search, game, options.cap) for search in SEARCHES), strict=True)
            complete = {found for found in lists if found is not None}
            if len(complete) > 1:
                raise SystemExit(f"the searches disagree: {lists}")
            count = len(complete.pop()) if complete else "?"
            yield markets, sites, facilities, f"{count_rival_profiles(game):,}", count, *times

    header = "markets", "sites", "facilities each", "choices each", "equilibria", "scan, s", "master MILP, s"
    harness.print_table(header, rows())


def timed(search: Search, game: locdsl.Game, cap: float) -> tuple[frozenset[Profile] | None, str]:
    clock = Clock(cap)
    try:
        return frozenset(search(Responder(game, "auto", clock))), f"{clock.elapsed:.1f}"
    except OutOfTimeError:
        return None, f"over {cap:g}"


if __name__ == "__main__":
    main()
