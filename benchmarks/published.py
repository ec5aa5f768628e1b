"""All published cases in one process, beside what the paper reports for each family."""

import time
from collections import Counter
from collections.abc import Iterator
from statistics import mean

import harness
from games import published_cases, published_game

import locdsl


def main() -> None:
    parser = harness.arguments(__doc__)
    parser.add_argument("--method", default="best-response", choices=("best-response", "auto"))
    options = parser.parse_args()
    harness.warm_up()
    cases, results, loading = published_cases(options.data), {}, 0.0
    for number, case in cases.items():
        started = time.perf_counter()
        game = published_game(options.data, case)
        loading += time.perf_counter() - started
        results[number] = locdsl.solve(game, method=options.method)
        harness.verify(game, results[number])

    def rows() -> Iterator[tuple[object, ...]]:
        for family in dict.fromkeys(case["family"] for case in cases.values()):
            theirs = [case for case in cases.values() if case["family"] == family]
            ours = [results[int(case["case"])] for case in theirs]
            found = [case for case in theirs if case["published_found"] == "yes"]
            settled = [result for result in ours if not result.cycle]
            yield (
                family,
                len(theirs),
                len(settled),
                len(found),
                f"{mean(result.rounds for result in settled):.2f}",
                f"{mean(int(case['published_rounds']) for case in found if case['published_rounds']):.2f}",
                f"{sum(result.seconds for result in ours):.1f}",
                f"{sum(float(case['published_minutes']) for case in theirs):.1f}",
            )

    header = "family", "cases", "settled", "(paper)", "mean rounds", "(paper)", "seconds", "(paper, minutes)"
    harness.print_table(header, rows())
    longest = max(result.seconds for result in results.values())
    solving = sum(result.seconds for result in results.values())
    print(f"solving {solving:.1f} s, loading {loading:.1f} s; longest {longest:.2f} s")
    print(dict(Counter(result.status for result in results.values())))
    print("cycled:", *(number for number, result in results.items() if result.cycle))


if __name__ == "__main__":
    main()
