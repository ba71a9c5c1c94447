"""A user's own forward model."""

import numpy as np
import pytest
import scipy.sparse
import torch
from scipy import ndimage, signal
from scipy.sparse.linalg import LinearOperator as ScipyOperator
from scipy.sparse.linalg import aslinearoperator
from torch.nn import functional

import bpinn
from tests.library.scenes import GAUSSIAN, PSF, noisy, psnr, refusal, scene

from_functions = bpinn.LinearOperator.from_functions
RANDOM = np.random.default_rng(0)
REAL = RANDOM.standard_normal((40, 48))
COMPLEX = REAL + 1j * RANDOM.standard_normal((40, 48))
SHAKE = np.pad(RANDOM.random((3, 5)), ((1, 1), (0, 0))) + 0.1
SHAKE /= SHAKE.sum()


def conv2d(f, psf=SHAKE, **how):
    return functional.conv2d(f[None, None], torch.tensor(psf).flip(0, 1)[None, None], **how)[0, 0]


def reflected(f):
    return conv2d(functional.pad(f[None], [2] * 4, mode="reflect")[0])


def periodic(f):
    transfer = torch.fft.fft2(torch.tensor(SHAKE), s=f.shape)
    return torch.fft.ifft2(torch.fft.fft2(f) * transfer).real.roll((-2, -2), (0, 1))


def fading(f):
    weight = torch.linspace(0, 1, len(f))[:, None]
    return weight * conv2d(f, padding=2) + (1 - weight) * conv2d(f, PSF, padding=1)


def running_sums(shape):
    return from_functions(
        lambda f: f.cumsum(-1)[..., ::2],
        shape,
        lambda g: _spread(g)[..., ::-1].cumsum(-1)[..., ::-1],
    )


def _spread(g):
    return np.stack([g, 0 * g], -1).reshape(*g.shape[:-1], -1)


def matrix_of(forward, shape):
    points = torch.eye(int(np.prod(shape)), dtype=torch.float64)
    return np.stack([forward(point.reshape(shape)).numpy().ravel() for point in points], 1)


def require_exact(operator, matrix, shape, data_shape, *, is_complex=False):
    """Against dense algebra. A real scene behind complex data has twice the rows."""
    data = noisy(matrix @ scene(*shape).ravel(), 0.05)
    result = bpinn.invert(data.reshape(data_shape), operator, noise=0.05, prior=GAUSSIAN)
    gram, pull = matrix.conj().T @ matrix, matrix.conj().T @ (data - matrix.sum(1) * 0.5)
    gram, pull = (gram, pull) if is_complex else (gram.real, pull.real)
    covariance = np.linalg.inv(gram / 0.05**2 + np.eye(len(gram)) / 0.3**2)
    assert result.mean.shape == shape
    assert result.residual.shape == data_shape
    np.testing.assert_allclose(result.mean.ravel(), 0.5 + covariance @ pull / 0.05**2, atol=1e-4)
    np.testing.assert_allclose(result.std.ravel(), np.diag(covariance).real ** 0.5, rtol=1e-3)
    return result, covariance


MATRIX_FORMS = {
    "float64": lambda m: from_functions(lambda f: torch.tensor(m) @ f.ravel(), (6, 8)),
    "float32": lambda m: from_functions(lambda f: torch.tensor(m).float() @ f.ravel(), (6, 8)),
    "numpy": lambda m: from_functions(lambda f: m @ f.ravel(), (6, 8), lambda g: g @ m),
    "torch with adjoint": lambda m: from_functions(
        lambda f: torch.mv(torch.tensor(m), f.view(-1)), (6, 8), lambda g: torch.tensor(m).T.mv(g)
    ),
    "scipy": lambda m: bpinn.LinearOperator.from_scipy(aslinearoperator(m), (6, 8)),
    "sparse": lambda m: bpinn.LinearOperator.from_scipy(scipy.sparse.coo_matrix(m), (6, 8)),
}


@pytest.mark.parametrize("form", MATRIX_FORMS)
def test_each_form_gives_the_exact_posterior_and_its_regions(form):
    result, covariance = require_exact(MATRIX_FORMS[form](REAL), REAL, (6, 8), (40,))
    (row,) = result.regions({"box": [[0, 2], [0, 8]], "statistic": "sum"})
    assert row.std == pytest.approx(covariance[:16, :16].sum() ** 0.5, rel=1e-3)


@pytest.mark.parametrize(
    "wrap", [aslinearoperator, np.asarray, scipy.sparse.csr_array, torch.tensor]
)
def test_a_matrix_or_a_scipy_operator_is_taken_as_it_is(wrap):
    require_exact(wrap(REAL), REAL, (48,), (40,))


def test_complex_data_make_a_complex_scene_unless_it_is_said_to_be_real():
    def forward(f):
        return torch.tensor(COMPLEX) @ f

    require_exact(aslinearoperator(COMPLEX), COMPLEX, (48,), (40,), is_complex=True)
    require_exact(from_functions(forward, 48), COMPLEX, (48,), (40,), is_complex=True)
    require_exact(from_functions(forward, 48, complex_scene=False), COMPLEX, (48,), (40,))


@pytest.mark.parametrize(
    ("forward", "shape"),
    [
        (periodic, (12, 13)),
        (reflected, (12, 12)),
        (conv2d, (12, 14)),
        (fading, (12, 12)),
        (lambda f: conv2d(f, padding=2, stride=2), (12, 12)),
        (lambda f: f * (torch.arange(12) % 3 > 0), (12, 12)),
        (lambda f: f.diff(dim=0) + f[1:].roll(1, 2), (4, 5, 6)),
    ],
)
def test_whatever_structure_is_found_the_posterior_is_that_of_the_function(forward, shape):
    operator = from_functions(forward, shape)
    require_exact(operator, matrix_of(forward, shape), shape, operator.data_shape)


def test_an_operator_too_large_for_a_matrix_is_solved_through_its_functions():
    """Each row is a problem of its own, so a small matrix gives the answer."""
    operator, row = running_sums((64, 64)), np.tril(np.ones((64, 64)))[::2]
    data = noisy(scene(64, 64) @ row.T, 0.5)
    result = bpinn.invert(data, operator, noise=0.5, prior=GAUSSIAN)
    covariance = np.linalg.inv(row.T @ row / 0.5**2 + np.eye(64) / 0.3**2)
    expected = 0.5 + (data - 0.5 * row.sum(1)) @ row @ covariance / 0.5**2
    np.testing.assert_allclose(result.mean, expected, atol=1e-3)
    np.testing.assert_allclose(result.std.mean(0), np.diag(covariance) ** 0.5, rtol=0.06)


@pytest.mark.parametrize(
    ("forward", "boundary", "frame"),
    [
        (lambda f: conv2d(f, padding="same"), "zero", np.s_[:, :]),
        (periodic, "periodic", np.s_[:, :]),
        (conv2d, "open", np.s_[2:-2, 2:-2]),
        (reflected, "open", np.s_[:, :]),
    ],
)
def test_a_blur_as_a_function_is_as_good_as_the_built_in_one(forward, boundary, frame):
    truth = scene(64, 64)
    data = noisy(forward(torch.tensor(truth)).numpy())
    own = bpinn.invert(data, from_functions(forward, truth.shape))
    built_in = bpinn.invert(data, bpinn.Convolution(SHAKE, boundary=boundary))
    assert psnr(own.mean[frame], truth[frame]) > psnr(built_in.mean, truth[frame]) - 0.3
    assert np.mean((own.lower <= truth) & (truth <= own.upper)) > 0.8


def test_k_space_as_a_function_is_about_as_good_as_the_built_in_kind():
    truth, mask = scene(64, 64), np.random.default_rng(0).random((64, 1)) < np.full(64, 0.4)
    mask[28:37] = True

    def forward(f):
        return torch.tensor(mask) * torch.fft.fftshift(torch.fft.fft2(torch.fft.ifftshift(f))) / 64

    data = mask * noisy(forward(torch.tensor(truth)).numpy())
    own, built_in = (
        bpinn.invert(data, h) for h in (from_functions(forward, (64, 64)), bpinn.Fourier())
    )
    assert psnr(own.mean, truth) > psnr(built_in.mean, truth) - 0.5


def test_flat_vectors_and_pictures_are_the_same_to_scipy_and_pylops():
    class PyLopsLike(ScipyOperator):
        def _matvec(self, f):
            return ndimage.convolve(f.reshape(20, 24), PSF, mode="constant").ravel()

        def _rmatvec(self, g):
            return ndimage.correlate(g.reshape(20, 24), PSF, mode="constant").ravel()

    plain, shaped = PyLopsLike(float, (480, 480)), PyLopsLike(float, (480, 480))
    shaped.dims = shaped.dimsd = (20, 24)
    data = noisy(signal.convolve(scene(20, 24), PSF, "same"))
    expected = bpinn.invert(data, bpinn.Convolution(PSF, boundary="zero"), noise=0.02)
    told = bpinn.LinearOperator.from_scipy(plain, (20, 24))
    for operator, given in [
        (shaped, data),
        (shaped, data.ravel()),
        (told, data.ravel()),
        (told, data),
        (plain, data),
    ]:
        result = bpinn.invert(given, operator, noise={"kind": "gaussian", "std": 0.02 + 0 * given})
        np.testing.assert_allclose(result.mean, expected.mean, atol=2e-3)
        assert result.residual.shape == given.shape
    assert "shape_assumed" in [one.code for one in result.warnings]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"prior": "tv"},
        {"prior": "smooth"},
        {"prior": "tikhonov", "samples": 2},
        {"prior": "learned", "regions": [{"box": [[0, 1], [0, 5], [0, 5]]}]},
        {"estimator": "analytic"},
    ],
)
def test_a_stack_goes_through_the_priors(fields):
    operator, truths = (
        from_functions(fading, (16, 16)),
        np.stack([scene(16, 16, seed=n) for n in (0, 1)]),
    )
    data = bpinn.simulate(truths, operator, noise=0.005)
    assert np.std(data[1] - fading(torch.tensor(truths[1])).numpy()) == pytest.approx(
        0.005, rel=0.2
    )
    assert psnr(bpinn.invert(data, operator, **fields).mean, truths) > psnr(data, truths) + 1


def test_it_goes_into_chains_and_beside_other_measurements():
    sums, row = running_sums((6, 8)), np.kron(np.eye(6), np.tril(np.ones((8, 8)))[::2])
    blur = matrix_of(lambda f: conv2d(f, PSF, padding=1), (6, 8))
    chain = bpinn.Chain([bpinn.Convolution(PSF, boundary="zero"), sums])
    require_exact(chain, row @ blur, (6, 8), (6, 4))
    truth, known = scene(6, 8), {"noise": 0.05, "prior": GAUSSIAN}
    further = {"measurement": sums.forward(truth), "operator": sums, "noise": 0.05}
    result = bpinn.invert(truth, bpinn.Identity(), also=[further], **known)
    covariance = np.linalg.inv((row.T @ row + np.eye(48)) / 0.05**2 + np.eye(48) / 0.3**2)
    np.testing.assert_allclose(result.std.ravel(), np.diag(covariance) ** 0.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("forward", "adjoint", "code", "words"),
    [
        (lambda f: f + 0.1, None, "not_linear", "affine"),
        (lambda f: f.abs(), None, "not_linear", "differs"),
        (lambda f: f.clamp(-20, 20), None, "not_linear", "differs"),
        (lambda f: f.log(), None, "not_linear", "NaN"),
        (lambda f: f + torch.randn_like(f), None, "not_linear", "each time"),
        (lambda f: 0 * f, None, "invalid_operator", "only zeros"),
        (lambda f: f.view(5, 5), None, "invalid_operator", "invalid for input of size 256"),
        (ndimage.laplace, None, "adjoint_needed", "give `adjoint`"),
        (lambda f: f.detach(), None, "adjoint_needed", "give `adjoint`"),
        (np.fft.fft2, np.fft.ifft2, "wrong_adjoint", f"{1 / 256:.6g} times"),
        (lambda f: f[::2], lambda g: g, "wrong_adjoint", "it returns 8x16"),
        (lambda f: np.roll(f, 1), lambda g: np.roll(g, 1), "wrong_adjoint", "mirror"),
        (
            lambda f: ndimage.convolve(f, PSF),
            lambda g: ndimage.correlate(g, PSF),
            "wrong_adjoint",
            "edges",
        ),
    ],
)
def test_what_is_not_a_linear_map_with_its_adjoint_is_refused(forward, adjoint, code, words):
    assert words in refusal(code, from_functions, forward, (16, 16), adjoint)


def test_other_refusals_name_their_cause():
    assert "width" in refusal(
        "invalid_operator", from_functions, torch.neg, 4, parameters={"width": (1.0, 0.1)}
    )
    for pair in (1.0, (1.0, -1), (np.nan, 1), "ab"):
        refusal("invalid_operator", from_functions, torch.mul, 4, parameters={"other": pair})
    refusal("invalid_operator", from_functions, torch.neg, (2, 2, 2, 2))
    assert "from_functions" in refusal("invalid_operator", bpinn.invert, np.ones(4), torch.neg)
    assert "rmatvec" in refusal(
        "invalid_operator", bpinn.invert, [1, 2], ScipyOperator((2, 2), np.flip)
    )
    for forward in (periodic, fading):
        refusal("shape_mismatch", bpinn.invert, np.ones((9, 9)), from_functions(forward, (8, 8)))


def test_a_function_may_work_in_place_or_close_over_inference_tensors():
    with torch.inference_mode():
        weights = torch.linspace(1, 2, 8)
        operator = from_functions(lambda f: f.mul_(weights), 8)
        np.testing.assert_allclose(operator.adjoint(np.ones(8)), weights)


def test_a_variable_that_was_set_anew_is_noticed():
    matrix = REAL.copy()
    operator = from_functions(lambda f: torch.tensor(matrix) @ f, 48)
    before, _ = require_exact(operator, matrix, (48,), (40,))
    matrix = matrix[::-1] * 2
    refusal("operator_changed", before.sample, 2)
    require_exact(operator, matrix, (48,), (40,))


@pytest.mark.parametrize(
    ("forward", "data"), [(fading, "truths"), (reflected, "truths"), (conv2d, "measurements")]
)
def test_a_model_stores_no_code_and_knows_its_operator_again(forward, data, tmp_path):
    operator, truths = (
        from_functions(forward, (20, 20)),
        np.stack([scene(20, 20, seed=n) for n in range(4)]),
    )
    measured = bpinn.simulate(truths, operator, noise=0.02)
    quick = {"steps": 1, "pretrained": False, "weight_posterior": "map", "noise": 0.02}
    model = bpinn.train(operator, **{data: truths if data == "truths" else measured}, **quick)
    loaded = bpinn.load_model(model.save(tmp_path / "own.zip"))
    assert "no code" in refusal("operator_needed", bpinn.invert, measured[0], model=loaded)
    again = bpinn.invert(measured[0], from_functions(forward, (20, 20)), model=loaded)
    np.testing.assert_array_equal(again.mean, bpinn.invert(measured[0], operator, model=model).mean)
    assert "operator_mismatch" not in [one.code for one in again.warnings]
    other = bpinn.invert(
        measured[0], from_functions(lambda f: forward(f.T), (20, 20)), model=loaded
    )
    assert "operator_mismatch" in [one.code for one in other.warnings]


def test_the_lensless_capture_shows_a_hand(shared_data):
    from tifffile import imread

    psf, capture = (
        imread(shared_data / "lensless" / name) - 85.0 for name in ("psf.tif", "hand.tif")
    )
    transfer = torch.fft.rfft2(torch.tensor(psf / psf.sum()), (300, 400))

    def camera(f):
        return torch.fft.irfft2(torch.fft.rfft2(f, (300, 400)) * transfer)[75:225, 100:300]

    mean = bpinn.invert(capture, from_functions(camera, (150, 200))).mean
    # The hand takes a quarter of the frame, and the capture's light is spread over all of it.
    hand = np.s_[25:115, 75:170]
    assert mean[hand].sum() > 0.9 * mean.sum()
    assert capture[hand].sum() < 0.6 * capture.sum()
