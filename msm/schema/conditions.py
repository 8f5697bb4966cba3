"""Read conditions on several lives: `only y alive` names states, `x dies first` transitions."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from itertools import pairwise
from typing import NoReturn

from msm.errors import ModelError, nearest, suggest
from msm.schema.arrows import Edge, parse_arrow
from msm.schema.joint import JointGraph, Parts

Predicate = Callable[[Parts, Parts], bool]  # of the lives' states before and after a move

MAX_LENGTH = 300
_CONNECTIVES = ("while", "or", "and")  # the loosest first
_QUANTIFIERS = ("both", "all", "any", "either", "neither", "none")
_ORDINALS = ("first", "second", "third", "last")
RESERVED = (*_CONNECTIVES, *_QUANTIFIERS, *_ORDINALS, "not", "only", "one", "common", "entry")
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[()]|(?<![\w-])(?:while|or|and|not)(?![\w-])')


@lru_cache(maxsize=1024)
def states_where(joint: JointGraph, text: str) -> tuple[str, ...]:
    """Return the joint states in which a condition holds."""
    test = _ConditionParser(joint, text, on_moves=False).parse()
    if states := tuple(state for state, parts in joint.parts.items() if test(parts, parts)):
        return states
    raise ModelError(f"there is no state in which '{text}' holds")


@lru_cache(maxsize=1024)
def edges_where(joint: JointGraph, text: str) -> tuple[Edge, ...]:
    """Return the transitions that `text` describes. States in it are those just before the move."""
    test = _ConditionParser(joint, text, on_moves=True).parse()
    if edges := tuple(edge for edge, ends in joint.moves.items() if test(*ends)):
        return edges
    raise ModelError(f"there is no transition on which '{text}' holds")


class _ConditionParser:
    """Parses a condition into a predicate, by recursive descent. `on_moves` allows transitions."""

    def __init__(self, joint: JointGraph, text: str, on_moves: bool) -> None:
        self.joint, self.text, self.on_moves = joint, text, on_moves
        self.all_lives = range(len(joint.lives))
        self.has_move = False
        if len(text) > MAX_LENGTH:
            raise ModelError(f"a condition is longer than the limit of {MAX_LENGTH} characters")
        signs = [sign.span() for sign in _TOKEN.finditer(text) if not sign[0].startswith('"')]
        cuts = [0, *(cut for span in signs for cut in span), len(text)]
        pieces = [text[a:b].strip() for a, b in pairwise(cuts)]
        self.tokens = [piece for piece in reversed(pieces) if piece]

    def fail(self, cause: str, fix: str = "") -> NoReturn:
        """Raise a ModelError that quotes the condition."""
        raise ModelError(f"cannot read '{self.text}': {cause}", fix=fix)

    def take(self, word: str) -> bool:
        """Consume the next token if it is `word`, and return whether it was."""
        return self.tokens[-1:] == [word] and bool(self.tokens.pop())

    def parse(self) -> Predicate:
        """Parse the whole text."""
        if self.text.count("(") > 20:
            self.fail("it has too many brackets")
        test = self.expression(0)
        if self.tokens:
            self.fail(f"unexpected '{self.tokens[-1]}'")
        if self.on_moves and not self.has_move:
            self.fail("it names states, not a move", "Use `state`, or a move such as `last death`.")
        return test

    def expression(self, level: int) -> Predicate:
        """Parse operands joined by the connective at `level`, or by those that bind tighter."""
        if level == len(_CONNECTIVES):
            return self.operand()
        tests = [self.expression(level + 1)]
        while self.take(_CONNECTIVES[level]):
            tests.append(self.expression(level + 1))
        combine = any if _CONNECTIVES[level] == "or" else all
        return lambda a, b: combine(test(a, b) for test in tests)

    def operand(self) -> Predicate:
        """Parse a negation, a condition in brackets or a single phrase."""
        if self.take("not"):
            test = self.operand()
            return lambda a, b: not test(a, b)
        if self.take("("):
            inner = self.expression(0)
            return inner if self.take(")") else self.fail("a bracket is not closed")
        if not self.tokens or self.tokens[-1] in (*_CONNECTIVES, ")"):
            self.fail("a condition is missing")
        phrase = self.tokens.pop()
        if (move := self.move(phrase)) is None:
            return self.condition(phrase)
        if not self.on_moves:
            self.fail(f"'{phrase}' is a move, not a state", "Put it under `transition`.")
        self.has_move = True
        return move

    def condition(self, phrase: str) -> Predicate:
        """Parse a phrase about states, such as `both alive` or `only x sick`."""
        lives = self.joint.lives
        match phrase.split():
            case ["last", "survivor"]:
                return self.condition("any alive")
            case ["only", who, _, *_] if who in (*lives, "one"):
                holds = self.lives_in_state(phrase, 2, self.all_lives)
                if who == "one":
                    return lambda a, _: len(holds(a)) == 1
                return lambda a, _: holds(a) == [lives.index(who)]
            case [who, _, *_] if who in lives:
                holds = self.lives_in_state(phrase, 1, [lives.index(who)])
                return lambda a, _: bool(holds(a))
            case [word, _, *_] if word in _QUANTIFIERS:
                if word in ("both", "either", "neither") and len(lives) > 2:
                    self.fail(f"'{word}' is for two lives", "Write `all`, `any` or `none`.")
                holds = self.lives_in_state(phrase, 1, self.all_lives)
                if word in ("any", "either"):
                    return lambda a, _: bool(holds(a))
                return lambda a, _: len(holds(a)) == len(lives) * (word in ("both", "all"))
        self.fail_unknown(phrase)

    def lives_in_state(
        self, phrase: str, skip: int, who: Collection[int]
    ) -> Callable[[Parts], list[int]]:
        """Return a function that lists which of `who` are in the state that ends the phrase."""
        name = phrase.split(maxsplit=skip)[-1]
        if name in ("alive", "dead"):
            dead = {k: self.joint.dead(k) for k in who}
            return lambda a: [k for k in who if (a[k] in dead[k]) == (name == "dead")]
        if re.fullmatch(r'"(?:[^"\\\x00-\x1f]|\\["\\])*"', name):
            name = json.loads(name)
        known = [state for k in who for state in self.joint.states_of(k)]
        if name not in known:
            self.fail_unknown(phrase)
        return lambda a: [k for k in who if a[k] == name]

    def move(self, phrase: str) -> Predicate | None:
        """Parse a phrase about a transition, such as `last death`. Return None for any other."""
        lives, count = self.joint.lives, len(self.joint.lives)
        ranks = {**dict(zip(_ORDINALS, range(1, count + 1), strict=False)), "last": count}
        match phrase.split():
            case [who, *_] if who in lives and re.search("->|→", phrase):
                return self.arrow(lives.index(who), phrase.split(maxsplit=1)[1])
            case [who, "dies"] if who in lives:
                dead, k = self.joint.dead(lives.index(who)), lives.index(who)
                return lambda a, b: a[k] not in dead and b[k] in dead
            case [who, "dies", rank] if who in lives and rank in ranks:
                return self.dies_in_order(who, ranks[rank])
            case [rank, "death"] if rank in ranks:
                deaths = self.death_counter()
                return lambda a, b: deaths(a) < ranks[rank] <= deaths(b)
            case ["both", "die"] | ["all", "die"] if count == 2 or phrase.startswith("all"):
                deaths = self.death_counter()
                return lambda a, b: deaths(b) - deaths(a) == count
            case ["common", "shock"]:
                deaths = self.death_counter()
                if any(deaths(b) - deaths(a) > 1 for a, b in self.exact_time_moves()):
                    self.fail(
                        "lives can also die together at exact times, "
                        "and those deaths cannot be told from a common shock",
                        "Write `all die`.",
                    )
                return lambda a, b: deaths(b) - deaths(a) > 1
        return None

    def death_counter(self) -> Callable[[Parts], int]:
        """Return a function that counts the dead lives in a joint state."""
        dead = [self.joint.dead(k) for k in self.all_lives]
        return lambda parts: sum(
            part in dead_states for part, dead_states in zip(parts, dead, strict=True)
        )

    def exact_time_moves(self) -> list[tuple[Parts, Parts]]:
        """Return the lives' states before and after each transition at an exact time."""
        return [ends for edge, ends in self.joint.moves.items() if edge in self.joint.dated]

    def dies_in_order(self, who: str, rank: int) -> Predicate:
        """Return the predicate that the life `who` dies alone, as death number `rank`."""
        dies, deaths = self.move(f"{who} dies"), self.death_counter()
        assert dies
        for a, b in self.exact_time_moves():
            if dies(a, b) and deaths(a) < rank <= deaths(b) and deaths(b) - deaths(a) > 1:
                other = next(life for life in self.joint.lives if life != who)
                self.fail(
                    "two lives can die on one date, and their order is then unknown",
                    f"`{who} dies while {other} alive` counts those deaths; "
                    f"add `and not {other} dies` to leave them out.",
                )
        return lambda a, b: dies(a, b) and (deaths(a), deaths(b)) == (rank - 1, rank)

    def arrow(self, k: int, text: str) -> Predicate:
        """Return the predicate that life `k` makes a transition that the arrow `text` names."""
        sources, targets = parse_arrow(text)
        life, known = self.joint.lives[k], self.joint.states_of(k)

        def test(a: Parts, b: Parts) -> bool:
            return a[k] != b[k] and a[k] in (sources or known) and b[k] in (targets or known)

        moves = [ends for ends in self.joint.moves.values() if test(*ends)]
        for side, names in enumerate((sources, targets)):
            for name in names or ():
                if name not in known:
                    self.fail(f"the life '{life}' has no state '{name}'", suggest(name, known))
                if all(ends[side][k] != name for ends in moves):
                    self.fail(f"the life '{life}' has no such transition for the state '{name}'")
        return test

    def fail_unknown(self, phrase: str) -> NoReturn:
        """Raise the error for an unknown phrase, and suggest the nearest known one."""
        lives, (x, y, *_) = self.joint.lives, self.joint.lives
        every = "both" if len(lives) == 2 else "all"
        phrases = ["last survivor", *self.joint.states]
        for k, life in enumerate(lives):
            subjects = life, f"only {life}", every, "any", "none", "only one"
            names = "alive", "dead", *self.joint.states_of(k)
            phrases += [f"{subject} {name}" for subject in subjects for name in names]
        fix = f"Name a state, or write a condition such as `{every} alive` or `only {y} alive`."
        if self.on_moves:
            phrases += [
                f"{life} dies {rank}".strip() for life in lives for rank in ("", *_ORDINALS)
            ]
            phrases += [*(f"{rank} death" for rank in _ORDINALS), f"{every} die", "common shock"]
            fix = f"Write a move such as `{x} dies first`, `last death` or `{x} a -> b`."
        if self.on_moves and re.search("->|→", phrase):
            fix = f"Say whose move it is, as in `{x} a -> b`, or write `first death` or the like."
        elif meant := nearest(phrase, phrases, 0.7):
            fix = f"Did you mean '{meant}'?"
        kind = "move or condition" if self.on_moves else "state or condition"
        raise ModelError(f"there is no {kind} '{phrase}'", fix=fix)
