"""The box maps the unbounded search space into the bounds."""

import numpy as np

from lmcma_plugins.core.problem.box import Box


def test_the_box_map_is_smooth_and_can_be_undone_on_any_mirror_image():
    box = Box(np.array([-1, 2, -np.inf]), np.array([3, np.inf, 0.0]), np.full(3, 0.5))
    points = np.linspace(-20, 20, 40_001)[:, None] * np.ones(3)
    x = box.decode(points)
    assert (x >= box.lower).all()
    assert (x <= box.upper).all()
    assert np.abs(np.diff(x, 2, axis=0)).max() < 2e-6
    for point in points[::397]:
        np.testing.assert_allclose(box.encode(box.decode(point), near=point), point, atol=1e-6)
        rebuilt = box.on_image(box.encode(box.decode(point)), box.image_of(point))
        np.testing.assert_allclose(rebuilt, point, atol=1e-6)
