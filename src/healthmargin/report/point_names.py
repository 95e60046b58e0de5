"""Names beside the points of a scatter plot, where there is room for them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from healthmargin.confidence_sets import Array
from healthmargin.report import canvas

_SIZE = 7.5
_DOT = 3.5
_DIRECTIONS = ((1, 0), (-1, 0), (0.7, 0.7), (-0.7, -0.7), (0.7, -0.7), (-0.7, 0.7), (0, 1), (0, -1))
_DISTANCES = (5, 14, 24, 36)
"""Points. Beyond the first, a line leads from the name to its point."""


def name_points(axes: Axes, points: Array, names: Sequence[str], most: int) -> None:
    """Name up to `most` points, the first ones first, so that no name covers a point or a name."""
    to_points = 72 / axes.figure.dpi
    centres = axes.transData.transform(points) * to_points
    frame = axes.bbox.extents * to_points
    taken = np.hstack([centres - _DOT, centres + _DOT])
    for point, centre, name in list(zip(points, centres, names, strict=True))[:most]:
        text = canvas.shortened(name, 24)
        half = np.array([canvas.text_width(text, _SIZE) * 36 + 1, _SIZE * 0.6])
        for distance, direction in ((d, np.array(way)) for d in _DISTANCES for way in _DIRECTIONS):
            middle = centre + distance * direction + np.sign(direction) * half
            box = np.concatenate([middle - half, middle + half])
            inside = (box[:2] >= frame[:2]).all() and (box[2:] <= frame[2:]).all()
            leader = centre + np.arange(_DISTANCES[0] + 1, distance, 2)[:, None] * direction
            boxes = np.vstack([box, np.hstack([leader - 0.5, leader + 0.5])])
            if not inside or _overlap(boxes, taken):
                continue
            taken = np.vstack([taken, boxes])
            x, y = axes.transData.inverted().transform(middle / to_points)
            backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.3}
            style = canvas.literal(text, _SIZE)
            axes.text(x, y, text, ha="center", va="center", bbox=backing, zorder=4, **style)
            if len(leader):
                end = axes.transData.inverted().transform(
                    (centre + distance * direction) / to_points
                )
                axes.plot(*zip(point, end, strict=True), color=canvas.GREY, linewidth=0.5)
            break


def _overlap(boxes: Array, others: Array) -> bool:
    first, second = boxes[:, None], others[None]
    meet = (first[..., :2] < second[..., 2:]) & (first[..., 2:] > second[..., :2])
    return bool(meet.all(axis=2).any())
