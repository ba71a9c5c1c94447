import numpy as np
import pytest
from matplotlib import pyplot

import bpinn
from tests.library.scenes import GAUSSIAN, noisy, refusal, scene

QUICK = {"noise": 0.02, "prior": GAUSSIAN}


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    pyplot.close("all")


def panels(figure):
    figure.canvas.draw()
    return {axes.get_title(): axes for axes in figure.axes[::-1]}


def test_a_stack_of_volumes_shows_the_chosen_planes():
    result = bpinn.invert(noisy(scene(2, 5, 6, 7)), bpinn.Identity(3), **QUICK)
    drawn = panels(result.plot((0, 1, 4)))
    np.testing.assert_array_equal(drawn["Estimate, z = 1"].images[0].get_array(), result.mean[0, 1])
    np.testing.assert_array_equal(
        drawn["Estimate, y = 4"].images[0].get_array(), result.mean[0, :, 4]
    )
    np.testing.assert_array_equal(
        drawn["Uncertainty (std)"].images[0].get_array(), result.std[0, 1]
    )
    refusal("invalid_request", result.plot, 2)


def test_a_signal_is_drawn_on_its_axis_inside_its_interval():
    times, lifetimes = np.linspace(0, 5, 40), np.geomspace(0.1, 10, 12)
    result = bpinn.invert(noisy(np.exp(-times)), bpinn.Decay(times, lifetimes=lifetimes), **QUICK)
    axes = panels(result.plot())["Estimate"]
    np.testing.assert_allclose(axes.lines[0].get_xydata().T, [lifetimes, result.mean])
    assert axes.get_xscale() == "log"
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == result.upper.max()


def test_colour_stays_colour_and_a_complex_scene_shows_its_phase():
    colour = bpinn.invert(noisy(scene(8, 9, 3)), bpinn.Identity(), **QUICK)
    assert panels(colour.plot())["Estimate"].images[0].get_array().shape == (8, 9, 3)
    k_space = np.fft.fftshift(np.fft.fft2(scene(8, 8) * 1j, norm="ortho"))
    result = bpinn.invert(k_space, bpinn.Fourier(), **QUICK)
    phase = panels(result.plot())["Phase [rad]"].images[0].get_array()
    np.testing.assert_allclose(phase, np.angle(result.mean))


def test_a_quick_look_has_no_uncertainty_to_draw():
    result = bpinn.invert(
        np.ones((6, 12)), bpinn.Tomography(range(0, 180, 30)), estimator="analytic"
    )
    assert set(panels(result.plot())) == {"Measurement", "Estimate"}


def test_a_notebook_gets_a_picture_and_a_file_s_name_stays_text(tmp_path):
    rows = [f"{t},{np.sin(t):.3f},ok" for t in range(30)]
    (path := tmp_path / "<i>.csv").write_text("\n".join([r"time [$\x$],volts,remark", *rows]))
    html = bpinn.invert(path, bpinn.Identity(), **QUICK)._repr_html_()
    assert "data:image/png;base64,iVBOR" in html
    assert "&lt;i&gt;.csv" in html
    assert not pyplot.get_fignums()
