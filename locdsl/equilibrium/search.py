"""The order in which the methods are tried, and what each one establishes."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, product

from locdsl.equilibrium import scan, social_cost
from locdsl.equilibrium.double_oracle import double_oracle
from locdsl.equilibrium.options import SolveOptions
from locdsl.equilibrium.procedure import Procedure, first_profile
from locdsl.equilibrium.restarts import restarts
from locdsl.game.choices import choices, count_choices
from locdsl.game.model import MixedProfile, Profile, as_mixed
from locdsl.response.clock import OutOfStepsError, OutOfTimeError, SolverError
from locdsl.response.responder import Regret, Responder

# docs/solving.md gives these figures to users.
MOST_LISTED = 1_000
RESTARTS = 20
THOROUGH_RESTARTS = 200
QUICK_CASES = 2_000
QUICK_PAIRS = 20_000_000
QUICK_STEPS = 50_000
LONG_SCAN_CASES = 20_000
MOST_CASES = 2_000_000
MOST_MASTER_TERMS = 2_000_000
MOST_RANKED_PROFILES = 2_000


@dataclass
class Findings:
    """What is known so far. A time limit leaves it true."""

    procedure: Procedure
    pure: dict[Profile, list[Regret]] = field(default_factory=dict)
    is_complete: bool = False
    mixed: tuple[MixedProfile, list[Regret]] | None = None
    least_regret: tuple[Profile, list[Regret]] | None = None
    steps: list[str] = field(default_factory=list)


class Search:
    def __init__(self, responder: Responder, options: SolveOptions, progress: Callable[[str], None]) -> None:
        self._responder, self._options, self._progress = responder, options, progress
        self._game, self._tolerance = responder.game, options.pure_tolerance
        self._findings = Findings(Procedure(first_profile(self._game)))
        self._cycling: dict[Profile, None] = {}

    def run(self) -> Findings:
        try:
            self._run()
        except OutOfTimeError:
            self._note(f"The time limit of {self._options.time_limit:g} s was reached.")
        except SolverError as error:
            self._note(f"{error}.")
        return self._findings

    def _run(self) -> None:
        options, found = self._options, self._findings
        if options.method == "social-cost":
            social_cost.require_inelastic(self._game)
            self._progress("minimising social cost")
            found.procedure = Procedure(social_cost.least_social_cost(self._responder))
            self._note("A MILP minimised social cost.")
        self._take_turns()
        if options.method != "auto" or (found.pure and not options.all):
            return
        is_thorough = options.pure or options.all
        if self._is_quick_to_scan():
            self._scan(math.inf if is_thorough else QUICK_STEPS)
        elif not found.pure:
            self._restart(RESTARTS)
        if self._is_answered():
            return
        if is_thorough:
            self._decide()
        elif len(self._game.firms) == 2:
            self._mix()
        else:
            self._rank_by_regret()

    def _is_answered(self) -> bool:
        options, found = self._options, self._findings
        if options.all:
            return found.is_complete or len(found.pure) >= MOST_LISTED
        return bool(found.pure) or (found.is_complete and options.pure)

    def _take_turns(self) -> None:
        procedure = self._findings.procedure

        def respond(firm: int, profile: MixedProfile) -> Regret:
            may_compile = not (procedure.rounds or firm or self._responder.is_small)
            aside = " (the first large game after an install compiles for some seconds)" * may_compile
            self._progress(f"round {procedure.rounds + 1}: {self._game.firms[firm].name} to move{aside}")
            return self._responder.regret(firm, profile, self._tolerance)

        procedure.run(respond)
        if procedure.is_settled:
            self._keep(procedure.profile)
            self._note(f"Best responses settled in round {procedure.rounds}.")
        else:
            self._cycling = dict.fromkeys(procedure.cycle)
            self._note(f"Best responses cycled through {len(procedure.cycle)} profiles.")

    def _restart(self, count: int, stream: int = 0) -> None:
        near = list(self._cycling or self._findings.pure)
        runs = restarts(self._responder, near, self._tolerance, [self._options.seed, stream])
        for number, run in enumerate(islice(runs, count), start=1):
            self._progress(f"restart {number} of {count}")
            self._cycling.update(dict.fromkeys(run.cycle))
            if run.is_settled:
                self._keep(run.profile)
                if not self._options.all:
                    self._note(f"Restart {number} settled.")
                    return
        self._note(f"{count} restarts were tried" + ("." if self._findings.pure else ", and none settled."))

    def _is_quick_to_scan(self) -> bool:
        cases = scan.count_cases(self._game)
        pairs = len(self._game.market_ids) * len(self._game.site_ids)
        return cases <= QUICK_CASES and (cases == 1 or cases * pairs <= QUICK_PAIRS)

    def _scan(self, steps: float) -> None:
        try:
            with self._responder.clock.allowing(steps):
                self._collect(
                    scan.scan(self._responder, self._tolerance, self._progress), "Going through all choices"
                )
        except OutOfStepsError:
            self._note("A brief attempt to go through all choices did not finish.")
            self._restart(RESTARTS)

    def _decide(self) -> None:
        cases = scan.count_cases(self._game)
        if cases > LONG_SCAN_CASES:
            self._restart(THOROUGH_RESTARTS, stream=1)
        if self._is_answered():
            return
        if cases <= MOST_CASES:
            self._scan(math.inf)
            return
        sites = sum(len(firm.allowed) for firm in self._game.firms)
        # The master MILP knows each market's cheapest rival, and no other.
        is_modelled = len(self._game.firms) <= 2 or self._responder.payoffs.rule.rivals_that_matter == 1
        if not is_modelled or len(self._game.market_ids) * sites**2 > MOST_MASTER_TERMS:
            self._note("The game is too large for a complete search.")
            return
        from locdsl.equilibrium.master import solve_master

        seen = [*self._cycling, *self._findings.pure]
        profiles = solve_master(self._responder, seen, self._tolerance, self._progress)
        self._collect(profiles, "A MILP with equilibrium inequalities")

    def _collect(self, equilibria: Iterator[Profile], method: str) -> None:
        """Take from a complete search as many equilibria as were asked for."""
        found = self._findings
        for profile in equilibria:
            if profile not in found.pure and len(found.pure) >= MOST_LISTED:
                self._note(f"{method} found more than {MOST_LISTED:,} pure equilibria, where the list ends.")
                return
            self._keep(profile)
            if not self._options.all:
                self._note(f"{method} found a pure equilibrium.")
                return
        found.is_complete = True
        self._note(f"{method} showed that there is no {'other ' * bool(found.pure)}pure equilibrium.")

    def _mix(self) -> None:
        found, tolerance = self._findings, self._options.mixed_tolerance
        mixes = double_oracle(
            self._responder, found.procedure.cycle, tolerance, self._tolerance, self._progress
        )
        if all(len(mix) == 1 for mix in mixes):
            self._keep(tuple(mix[0][0] for mix in mixes))
            self._note("The double oracle ended at a pure equilibrium.")
        else:
            found.mixed = (mixes, self._regrets(mixes, tolerance))
            self._note("The double oracle found a mixed equilibrium.")

    def _rank_by_regret(self) -> None:
        found, firms = self._findings, self._game.firms
        is_exhaustive = math.prod(map(count_choices, firms)) <= MOST_RANKED_PROFILES
        profiles: Iterable[Profile] = product(*map(choices, firms)) if is_exhaustive else self._cycling
        least = math.inf
        for profile in profiles:
            self._progress("looking for the profile of least regret")
            local = partial(
                self._responder.local_regret, profile=as_mixed(profile), tolerance=self._tolerance
            )
            if all(local(firm).amount < least for firm in range(len(firms))):
                regrets = self._regrets(as_mixed(profile), self._tolerance)
                if all(regret.is_content for regret in regrets):
                    self._keep(profile)
                    self._note("A profile met on the way is a pure equilibrium.")
                    return
                if (largest := max(regret.amount for regret in regrets)) < least:
                    least, found.least_regret = largest, (profile, regrets)
        among = "all profiles" if is_exhaustive else f"the {len(self._cycling)} profiles met in cycles"
        self._note(
            f"Mixed equilibria are found for two firms only. Among {among}, the least regret is {least:.6g}."
        )

    def _keep(self, profile: Profile) -> None:
        self._findings.pure[profile] = self._regrets(as_mixed(profile), self._tolerance)

    def _regrets(self, profile: MixedProfile, tolerance: float) -> list[Regret]:
        return [self._responder.regret(firm, profile, tolerance) for firm in range(len(profile))]

    def _note(self, sentence: str) -> None:
        self._findings.steps.append(sentence)
