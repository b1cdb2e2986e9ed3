"""A decision tree that ties the states of phones in context."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.jit import leaf_kernel
from fstasr.core.store import Arrays
from fstasr.core.types import Bools, Ints

STATES = 3
"""The states of every phone."""

_WIDEST_CONTEXT = 8


@dataclass(frozen=True, eq=False)
class Tree:
    """A `Tying`. A link is the number of a node, or `~leaf` if it is negative."""

    left: int
    right: int
    roots: Ints
    """Links [phones, STATES]. The tones of one phone share theirs."""
    columns: Ints
    """What each node asks about: a column of the window, or one past them for the `Position`."""
    members: Bools
    """For each node, the values that answer yes: [nodes, the more of phones and positions]."""
    children: Ints
    """Links [nodes, 2] for no and yes. A child comes after its parent."""
    codebooks: Ints = field(compare=False)
    """Each leaf's codebook, which is no part of the tying."""

    @staticmethod
    def monophone(num_phones: int) -> "Tree":
        """The tree with no questions: a leaf for each state of each phone."""
        leaves = np.arange(STATES * num_phones, dtype=np.int32)
        members = np.zeros((0, max(num_phones, len(Position))), np.bool_)
        columns, children = np.zeros(0, np.int32), np.zeros((0, 2), np.int32)
        return Tree(0, 0, ~leaves.reshape(-1, STATES), columns, members, children, leaves)

    @property
    def num_leaves(self) -> int:
        """The number of tied states."""
        return len(self.codebooks)

    @property
    def num_codebooks(self) -> int:
        """The number of sets of Gaussians that the leaves draw on."""
        return int(self.codebooks.max()) + 1

    def __call__(self, windows: Ints, positions: Ints) -> Ints:
        """The leaves [n, STATES] of phone windows [n, left + 1 + right] at word positions [n]."""
        windows, positions = np.asarray(windows), np.asarray(positions)
        width = self.left + 1 + self.right
        if positions.ndim != 1 or windows.shape != (len(positions), width):
            raise FstasrError(
                f"the windows have shape {windows.shape} and the positions {positions.shape}; "
                f"give {width} phones and one position for each window"
            )
        if not (_within(windows, 0, len(self.roots)) and _within(positions, 0, len(Position))):
            raise FstasrError(
                "a phone or a word position is out of range; "
                f"give phones below {len(self.roots)} and positions below {len(Position)}"
            )
        asked = np.empty((len(windows), width + 1), np.int32)
        asked[:, :width], asked[:, width] = windows, positions
        leaves = np.empty((len(windows), STATES), np.int32)
        _descend(self.roots, self.columns, self.members, self.children, self.left, asked, leaves)
        return leaves

    def leaves_of(self, phone: int, state: int) -> list[int]:
        """The leaves under a phone's root for one state, which its other tones share."""
        return sorted(~link for link, _, _ in self._walk(self.roots[phone, state]) if link < 0)

    def phone_of_states(self) -> Ints:
        """For each leaf; of the tones that share one, the last."""
        phones = np.zeros(self.num_leaves, np.int64)
        for phone, state in np.ndindex(self.roots.shape):
            phones[self.leaves_of(phone, state)] = phone
        return phones

    def describe(self, phones: Sequence[str]) -> str:
        """Every root with its questions and leaves, one on a line and indented by depth."""
        sharing: dict[tuple[int, int], list[str]] = {}
        for (phone, state), root in np.ndenumerate(self.roots):
            sharing.setdefault((int(root), state), []).append(phones[phone])
        lines = []
        for (top, state), names in sharing.items():
            lines.append(f"{' '.join(names)}, state {state}")
            for link, depth, answer in self._walk(top):
                text = self._leaf_text(~link) if link < 0 else self._question_text(link, phones)
                lines.append(f"{'  ' * (depth + 1)}{answer}{text}")
        return "\n".join(lines) + "\n"

    def to_arrays(self) -> Arrays:
        """The tree as named arrays, for storing."""
        return {
            "context": np.array([self.left, self.right], np.int32),
            "roots": self.roots,
            "columns": self.columns,
            "members": self.members,
            "children": self.children,
            "codebooks": self.codebooks,
        }

    @staticmethod
    def from_arrays(arrays: Arrays, num_phones: int) -> "Tree":
        """Raises ValueError unless every descent stays in the arrays and ends at a leaf."""
        names = ("context", "roots", "columns", "children", "codebooks")
        if any(name not in arrays for name in (*names, "members")):
            raise ValueError("the tree lacks an array")
        context, roots, columns, children, codebooks = numbers = [arrays[name] for name in names]
        members, nodes, leaves = arrays["members"], columns.size, codebooks.size
        shapes = [(2,), (num_phones, STATES), (nodes,), (nodes, 2), (leaves,)]
        if not (
            all(array.dtype == np.int32 for array in numbers)
            and [array.shape for array in numbers] == shapes
            and members.dtype == np.bool_
            and members.shape == (nodes, max(num_phones, len(Position)))
            and _within(members.view(np.uint8), 0, 2)
            and _within(context, 0, _WIDEST_CONTEXT + 1)
            and _within(columns, 0, int(context.sum()) + 2)
            and _within(codebooks, 0, leaves)
            and _within(roots, -leaves, nodes)
            and _within(children, -leaves, nodes)
            and ((children < 0) | (children > np.arange(nodes)[:, None])).all()
            and len(np.unique(children)) == children.size
        ):
            raise ValueError("the tree's arrays do not fit together")
        return Tree(int(context[0]), int(context[1]), roots, columns, members, children, codebooks)

    def _walk(self, root: int) -> Iterator[tuple[int, int, str]]:
        """Each link under a root, with its depth and the answer that leads to it."""
        stack = [(int(root), 0, "")]
        while stack:
            link, depth, answer = stack.pop()
            yield link, depth, answer
            if link >= 0:
                no, yes = self.children[link].tolist()
                stack += [(no, depth + 1, "no: "), (yes, depth + 1, "yes: ")]

    def _leaf_text(self, leaf: int) -> str:
        shared = self.num_codebooks < self.num_leaves
        return f"leaf {leaf}" + (f", codebook {self.codebooks[leaf]}" if shared else "")

    def _question_text(self, node: int, phones: Sequence[str]) -> str:
        offset = int(self.columns[node]) - self.left
        names = phones
        if offset > self.right:
            subject, names = "word position", [position.name.lower() for position in Position]
        else:
            subject = f"phone {offset:+d}" if offset else "centre phone"
        chosen = (name for name, yes in zip(names, self.members[node], strict=False) if yes)
        return f"{subject} in {{{' '.join(chosen)}}}?"


def _within(values: Ints, low: int, end: int) -> bool:
    return values.size == 0 or bool(low <= values.min() and values.max() < end)


@leaf_kernel
def _descend(
    roots: Ints,
    columns: Ints,
    members: Bools,
    children: Ints,
    centre: int,
    asked: Ints,
    leaves: Ints,
) -> None:
    for row in range(len(asked)):
        for state in range(STATES):
            link = roots[asked[row, centre], state]
            while link >= 0:
                link = children[link, 1 if members[link, asked[row, columns[link]]] else 0]
            leaves[row, state] = ~link
