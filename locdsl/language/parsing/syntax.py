"""The syntax tree of a model. Every node keeps its place in the source."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from locdsl.errors import Place


@dataclass(frozen=True)
class Node:
    place: Place

    @cached_property
    def names(self) -> frozenset[str]:
        """Every bare name in it that may stand for a param."""
        names = set()
        for node in walk(self):
            if isinstance(node, Reference) and node.owner is None:
                names.add(node.name)
            elif isinstance(node, Items):
                names.update(word.text for word in node.words if not word.quoted)
        return frozenset(names)


@dataclass(frozen=True)
class Word(Node):
    """A name or an id, without its quotes."""

    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Literal(Node):
    value: float | str


@dataclass(frozen=True)
class Reference(Node):
    """A param, a column or `distance`. `owner` is what stands before the dot."""

    name: str
    owner: Word | None = None


@dataclass(frozen=True)
class Call(Node):
    """A function or a prefix operator."""

    function: Word
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Chain(Node):
    """Operators of one rank, applied from left to right. Flat, so that a long sum is not a deep tree."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Comparison(Node):
    left: Expression
    operator: str
    right: Expression


@dataclass(frozen=True)
class Items(Node):
    words: tuple[Word, ...]


@dataclass(frozen=True)
class Membership(Node):
    subject: Expression
    items: Items
    negated: bool


Expression = Literal | Reference | Call | Chain | Comparison | Membership


@dataclass(frozen=True)
class Reading(Node):
    """A clause of `from`, such as `sheet "2015"`."""

    option: str
    values: tuple[Literal | Word, ...]


@dataclass(frozen=True)
class File(Node):
    path: str
    readings: tuple[Reading, ...]


@dataclass(frozen=True)
class Inline(Node):
    """The text between a table's braces, which starts at `offset` in the source."""

    text: str
    offset: int


@dataclass(frozen=True)
class Key(Node):
    columns: tuple[Word, ...]


@dataclass(frozen=True)
class Label(Node):
    column: Word


@dataclass(frozen=True)
class With(Node):
    """Columns to add or replace."""

    columns: tuple[Argument, ...]


@dataclass(frozen=True)
class Where(Node):
    condition: Expression


@dataclass(frozen=True)
class Top(Node):
    count: Expression
    by: Expression


@dataclass(frozen=True)
class Allow(Node):
    """Turns off the checks of the data that it names."""

    checks: tuple[Word, ...]


@dataclass(frozen=True)
class Option(Node):
    """A clause of a join, a matrix, a network or `firms`, such as `only matches` or `diagonal 0`."""

    name: str
    values: tuple[Expression | Word, ...]


@dataclass(frozen=True)
class Pair(Node):
    """What a join compares: `left` reads the table so far, and `right` reads the joined table."""

    left: Expression
    right: Expression


@dataclass(frozen=True)
class Join(Node):
    """With no table, the markets are joined."""

    table: File | Inline | None
    filters: tuple[With | Where, ...]
    pairs: tuple[Pair, ...]
    options: tuple[Option, ...]


Clause = Key | Label | With | Where | Top | Join | Allow
DistanceClause = With | Where | Allow | Option


@dataclass(frozen=True)
class Param(Node):
    name: Word
    value: Expression


@dataclass(frozen=True)
class Markets(Node):
    table: File | Inline
    clauses: tuple[Clause, ...]


@dataclass(frozen=True)
class Candidates(Node):
    """With no table, the candidates are drawn from the markets."""

    table: File | Inline | None
    clauses: tuple[Clause, ...]


@dataclass(frozen=True)
class Distance(Node):
    """A matrix with no columns has a row per site and a column per market."""

    metric: str
    columns: tuple[Word, ...]
    table: File | Inline | None
    clauses: tuple[DistanceClause, ...] = ()


@dataclass(frozen=True)
class Argument(Node):
    name: Word
    value: Expression


@dataclass(frozen=True)
class Demand(Node):
    family: Word
    arguments: tuple[Argument, ...]
    where: Where | None


@dataclass(frozen=True)
class Competition(Node):
    rule: Word


@dataclass(frozen=True)
class Choice(Node):
    rule: Word
    arguments: tuple[Argument, ...] | None


@dataclass(frozen=True)
class Capacities(Node):
    mode: Word


@dataclass(frozen=True)
class Units(Node):
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Leader(Node):
    firm: Word


@dataclass(frozen=True)
class Setting(Node):
    """A line of a firm, under its keywords. One with no value of its own, such as `price taker`, has 1."""

    name: str
    value: Expression
    at_most: bool = False
    counting: Expression | None = None
    arguments: tuple[Argument, ...] = ()


@dataclass(frozen=True)
class Existing(Node):
    """A list of ids, or the condition after `where`."""

    sites: Items | Expression
    name: ClassVar[str] = "existing"


@dataclass(frozen=True)
class Firm(Node):
    name: Word
    settings: tuple[Setting | Existing, ...]


@dataclass(frozen=True)
class FirmGroup(Node):
    """`firms from candidates by OWNER`."""

    owner: Expression
    clauses: tuple[Option | Allow, ...]
    settings: tuple[Setting | Existing, ...]


@dataclass(frozen=True)
class Placement(Node):
    firm: Word
    sites: Items


@dataclass(frozen=True)
class Profile(Node):
    placements: tuple[Placement, ...]


@dataclass(frozen=True)
class Start(Node):
    profile: Profile


@dataclass(frozen=True)
class ExpectEquilibria(Node):
    count: Expression


@dataclass(frozen=True)
class ExpectEquilibrium(Node):
    profile: Profile
    holds: bool


@dataclass(frozen=True)
class ExpectValue(Node):
    """With no profile, the claim is about the least value of any profile."""

    measure: str
    firm: Word | None
    value: Expression
    within: Expression | None
    profile: Profile | None


Expect = ExpectEquilibria | ExpectEquilibrium | ExpectValue


@dataclass(frozen=True)
class Set(Node):
    name: Word
    value: Expression


@dataclass(frozen=True)
class Merge(Node):
    firms: tuple[Word, ...]
    saving: Expression | None


@dataclass(frozen=True)
class Transfer(Node):
    sites: Items
    seller: Word | None
    buyer: Word


@dataclass(frozen=True)
class Close(Node):
    sites: Items


Change = Set | Merge | Transfer | Close


@dataclass(frozen=True)
class Scenario(Node):
    name: Word
    changes: tuple[Change, ...]
    expects: tuple[Expect, ...]


@dataclass(frozen=True)
class Unknown(Node):
    name: Word
    low: Expression | None
    high: Expression | None


@dataclass(frozen=True)
class BySite(Node):
    name: Word


@dataclass(frozen=True)
class Calibrate(Node):
    parts: tuple[Unknown | BySite, ...]


@dataclass(frozen=True)
class Observe(Node):
    measure: Word
    firm: Word | None
    value: Expression
    weight: Expression | None


@dataclass(frozen=True)
class Uncertain(Node):
    name: Word
    distribution: Word
    arguments: tuple[Expression, ...]


Statement = (
    Param
    | Markets
    | Candidates
    | Distance
    | Demand
    | Competition
    | Firm
    | FirmGroup
    | Leader
    | Start
    | Scenario
    | Expect
    | Choice
    | Capacities
    | Units
    | Calibrate
    | Observe
    | Uncertain
)


def walk(root: Node) -> Iterator[Node]:
    """The node and all that it holds."""
    pending: list[object] = [root]
    while pending:
        match pending.pop():
            case Node() as node:
                yield node
                pending.extend(vars(node).values())
            case tuple() as parts:
                pending.extend(parts)
