"""Non-uniform grids, and interpolation on them.

A slot moves the battery by a thousandth of a grid cell. Linear interpolation turns such a move into a rare jump
of a whole cell, which adds variance that the real system lacks, and so overstates delay. Cubic interpolation
gets the first three moments of every move right.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from eh_gym.support.jit import inline, kernel
from eh_gym.support.simd import clip, log


class Axis(NamedTuple):
    """Nodes spaced evenly in ln((x − left)/(right − x)), so closer together near the two poles."""

    low: float
    high: float
    left: float
    right: float
    origin: float
    density: float  # Nodes for each unit of the logarithm.
    size: int

    @classmethod
    def between(cls, low: float, high: float, size: int, fine_low: float, fine_high: float) -> "Axis":
        """Return an axis whose spacing grows geometrically beyond ``fine_low`` and ``fine_high`` of its ends."""
        left, right = low - fine_low, high + fine_high
        first, last = math.log(fine_low / (right - low)), math.log((high - left) / fine_high)
        return cls(float(low), float(high), float(left), float(right), first, (size - 1) / (last - first), size)

    @property
    def nodes(self) -> np.ndarray:
        ratio = np.exp(self.origin + np.arange(self.size) / self.density)
        nodes = (self.left + self.right * ratio) / (1 + ratio)
        nodes[0], nodes[-1] = self.low, self.high
        return nodes


@inline
def locate(axis: Axis, x: float) -> tuple[np.uint32, float]:
    """Return the cell that holds ``x``, or the nearest, and the share of the cell below ``x``."""
    x = clip(x, axis.low, axis.high)
    position = (log((x - axis.left) / (axis.right - x)) - axis.origin) * axis.density
    cell = np.floor(clip(position, 0.0, axis.size - 1.5))
    return np.uint32(cell), position - cell


@inline
def stencil(axis: Axis, nodes: np.ndarray, x: float, cubic: bool, weights: np.ndarray) -> tuple[int, int]:
    """Write the Lagrange weights that interpolate at ``x``, and return the range of nodes that they are for."""
    x, cell = clip(x, axis.low, axis.high), int(locate(axis, x)[0])
    first, stop = max(cell - cubic, 0), min(cell + 2 + cubic, axis.size)
    for k in range(first, stop):
        above = below = 1.0
        for other in range(first, stop):
            if other != k:
                above, below = above * (x - nodes[other]), below * (nodes[k] - nodes[other])
        weights[k - first] = above / below
    return first, stop


@kernel
def _add_stencils(
    out: np.ndarray, axis: Axis, nodes: np.ndarray, to: np.ndarray, chances: np.ndarray, cubic: bool, weights: np.ndarray
) -> None:
    for row in range(len(to)):
        for k in range(len(chances)):
            first, stop = stencil(axis, nodes, to[row, k], cubic, weights)
            for node in range(first, stop):
                out[row, node] += chances[k] * weights[node - first]


def transition_matrix(axis: Axis, to: np.ndarray, chances: np.ndarray, cubic: bool = True) -> np.ndarray:
    """Return M such that (M·f)[i] is the sum over k of ``chances[k]`` × f(``to[i, k]``), clamped to the axis."""
    out = np.zeros((len(to), axis.size))
    _add_stencils(out, axis, axis.nodes, np.ascontiguousarray(to), chances, cubic, np.empty(4))
    return out


class Slope:
    """Differentiates tables along their last axis: by spline, held near the local difference lest it ring."""

    def __init__(self, axis: Axis) -> None:
        nodes, identity = axis.nodes, np.eye(axis.size)
        self._spline = CubicSpline(nodes, identity)(nodes, 1).T
        self._local = np.gradient(identity, nodes, axis=1)

    def __call__(self, table: np.ndarray) -> np.ndarray:
        local = table @ self._local
        margin = 0.4 * np.abs(local)
        return np.clip(table @ self._spline, local - margin, local + margin)
