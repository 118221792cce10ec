"""Pictures: labels that can be read at any scale, and the body in 3D."""

from itertools import combinations, product

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import hybrid_stokes as hs
from hybrid_stokes.output.body import Camera, look_at
from hybrid_stokes.output.raster import values_at

COMM = MPI.COMM_WORLD


@pytest.mark.parametrize(
    ("low", "size", "label"),
    [
        ([0, 0], [5e-4, 1e-4], "x / 10⁻⁶"),
        ([0, 0], [1e-7, 9e-7], "x / 10⁻⁹"),
        ([0, -2e4], [3e5, 4e4], "x / 10³"),
        ([5, 0], [2e-4, 2e-4], "(x − 5) / 10⁻⁶"),
        ([0, 0, 0], [3e-4, 1e-4, 1e-4], "x / 10⁻⁶"),
    ],
)
def test_no_label_is_cut_off_or_printed_over_another(low, size, label):
    create = dolfinx.mesh.create_rectangle if len(low) == 2 else dolfinx.mesh.create_box
    mesh = hs.Mesh(create(COMM, [low, np.add(low, size)], [2] * len(low)))
    figure = hs.StokesProblem(mesh, degree=0, force=lambda x: [x[1], 0, 0][: len(low)])
    figure = figure.solve().plot()
    figure._repr_png_()
    assert figure.axes[0].get_xlabel() == label
    texts = [text for axes in figure.axes for text in axes.texts]
    shown = [(axes.xaxis, axes.yaxis) for axes in figure.axes if axes.axison]
    for axis in (axis for pair in shown for axis in pair if axis.get_visible()):
        first, last = axis.get_view_interval()
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        texts += [axis.label, *(text for at, text in ticks if first <= at <= last)]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    assert not [(a, b) for (a, one), (b, two) in combinations(boxes, 2) if one.overlaps(two)]
    assert all(figure.bbox.contains(*corner) for _, box in boxes for corner in box.corners())


@pytest.mark.parallel
@pytest.mark.parametrize("behind", [False, True])
def test_a_body_shows_through_the_near_walls(behind):
    """The middle cube of 27 is cut out, and the pressure is x + 2y + 3z, less its mean."""
    number = np.arange(64).reshape(4, 4, 4)
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    cells = [
        [number[i + a, j + b, k + c] for c in (0, 1) for a, b in square]
        for i, j, k in product(range(3), repeat=3)
        if (i, j, k) != (1, 1, 1)
    ]
    mesh = hs.Mesh.from_arrays([*product(range(4), repeat=3)], cells)
    p = hs.StokesProblem(mesh, force=[1, 2, 3]).solve()._flow.pressure
    camera = Camera.on(p.mesh).opposite() if behind else Camera.on(p.mesh)
    body = look_at(p.mesh, camera, lambda _, piece, x: np.vstack([x.T, values_at(p, piece, x)]))
    layers = COMM.bcast(body.layers)
    seen = np.isfinite(layers[0])
    x, pressure = layers[:3, seen].T, layers[3, seen]
    np.testing.assert_allclose(pressure, x @ [1, 2, 3] - 9, atol=1e-10)
    pixels = (camera.project(x)[:, :2] - camera.view.low) / camera.view.pixel - 0.5
    np.testing.assert_allclose(pixels, np.argwhere(seen)[:, ::-1], atol=1e-8)

    # Along the line of sight, where does each point's ray enter and leave the body?
    towards = camera.rotation[2]
    ends = np.sort([(1 - x) / towards, (2 - x) / towards], axis=0)
    enter, leave = ends[0].max(axis=1), ends[1].min(axis=1)
    hits = enter < leave - 1e-6
    assert 0.05 < hits.mean() < 0.2
    np.testing.assert_allclose(leave[hits], 0, atol=1e-10)
    on_far_wall = np.isclose(x, 3 * behind).any(axis=1)
    assert on_far_wall[enter > leave + 1e-6].all()
