"""A poster's invite: whether it still takes people, and the names that they are given."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

MOST_PLACES = 100_000

State = Literal["open", "full", "ended", "withdrawn"]

_KINDS = """
amber azure bold brave breezy bright brisk calm clever cosy dapper eager early fair fleet frosty
gentle glad golden happy hazel jolly keen kind lively lucky mellow merry misty neat nimble noble
plucky polar rapid rosy sandy silver snowy spry steady sunny swift tidy vivid warm wise witty
""".split()  # noqa: SIM905
_ANIMALS = """
alpaca badger bison crane cricket curlew dolphin dove eagle egret falcon finch gazelle gecko hare
heron ibex ibis koala lark lemur llama lynx magpie marten moose newt orca oriole osprey otter owl
panda pelican penguin plover puffin quail raven robin salmon seal sparrow stork swan tiger wren yak
""".split()  # noqa: SIM905


class Invite(NamedTuple):
    """`last_day` is a local day, and is included."""

    number: int
    salt: str
    places: int
    taken: int
    last_day: int | None
    is_test: bool
    withdrawn: bool

    def state(self, *, today: int, study_is_over: bool) -> State:
        if self.withdrawn:
            return "withdrawn"
        if study_is_over or (self.last_day is not None and today > self.last_day):
            return "ended"
        return "full" if self.taken >= self.places else "open"


def pseudonym(choose: Callable[[Sequence[object]], object]) -> str:
    """One of two million, which says nothing of when or where its owner joined."""
    return f"{choose(_KINDS)}-{choose(_ANIMALS)}-{choose(range(100, 1000))}"
