"""Chains, channels and further measurements, against dense algebra."""

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

from models.operators import build_operator
from models.operators.composite import Stack
from models.operators.domain import Placement
from models.specs.base import InputError
from models.specs.model_validation import validate_model
from tests.direct import blur, gaussian, inversion_plan, invert, simulate, train
from tests.science.dense import (
    CASES,
    Case,
    assert_close,
    centred_fft,
    convolution_case,
    convolve,
    tabulate,
)
from tests.science.scenes import held, pictures, rmse, signals
from tests.science.test_gaussian import posterior, tikhonov
from tests.science.test_mode import assert_optimal, misfit, slopes

STD = 0.05
PRIOR = {"kind": "tikhonov", "gamma": 4.0}
EXACT = Placement(torch.float64)


def chain(*operators):
    return {"kind": "chain", "operators": list(operators)}


def channels(*operators):
    return {"kind": "channels", "operators": list(operators)}


def after_blur(random, name, boundary="open"):
    second = CASES[name](random)
    first = convolution_case(random, boundary, second.shape, (3, 2))
    operator, matrix = chain(first.operator, second.operator), second.matrix @ first.matrix
    margins = np.add(first.margins, second.margins or 0)
    return Case(operator, matrix, first.shape, second.data_shape, margins.tolist(), first.periodic)


def before(random, name, second):
    first = CASES[name](random)
    matrix, operator = second(first.data_shape)
    return Case(
        chain(first.operator, operator), matrix @ first.matrix, first.shape, first.data_shape
    )


def _detector_blur(shape):
    psf = np.array([[0.2, 0.5, 0.3]])
    return tabulate(lambda g: convolve(g, psf, "zero"), shape), blur(psf, "zero")


CHAINS = {
    "blur, matrix": lambda r: after_blur(r, "matrix"),
    "blur, blur": lambda r: after_blur(r, "open"),
    "blur, downsampling": lambda r: after_blur(r, "downsampled"),
    "blur, mask": lambda r: after_blur(r, "mask"),
    "blur, scan": lambda r: after_blur(r, "fan"),
    "blur, k-space": lambda r: after_blur(r, "fourier", "periodic"),
    "scan, blur": lambda r: before(r, "parallel", _detector_blur),
    "mask, blur": lambda r: before(r, "mask", _detector_blur),
}


@pytest.fixture(params=CHAINS)
def chained(request, random):
    return CHAINS[request.param](random)


def measure(case, random, std=STD):
    """With noise on every sample, as a chain leaves out only what its last part does."""
    truth = random.random(case.shape).ravel()
    noise = random.standard_normal((2, len(case.matrix)))
    noise = noise[0] + 1j * noise[1] if np.iscomplexobj(case.matrix) else noise[0]
    return (case.matrix @ truth + std * noise).reshape(case.data_shape)


@pytest.fixture
def many_draws(as_if_large, monkeypatch):
    """The solver's tolerance suits the error of 64 draws, so it falls with that error."""
    monkeypatch.setattr("models.estimators.gaussian._DRAWS", 2000)
    monkeypatch.setattr("models.estimators.gaussian.EXACT_TOLERANCE", 3e-4 * (64 / 2000) ** 0.5)


@pytest.mark.parametrize("large", [False, True], ids=["dense", "iterative"])
def test_a_chain_has_the_gaussian_posterior_of_the_product(chained, large, random, request):
    if large:
        request.getfixturevalue("many_draws")
    data = measure(chained, random)
    result = invert(data, chained.operator, noise=gaussian(STD), prior=PRIOR)
    mean, std = posterior(chained, data, STD**-2, tikhonov(chained, 1, 4.0))
    assert_close(result["mean"], mean)
    stated = result.summary["std_monte_carlo_error"]
    assert large or stated == 0
    np.testing.assert_allclose(result["std"], std, rtol=4 * stated + 1e-5)


def test_a_chain_simulates_the_product(chained, random):
    truth = random.random(chained.shape)
    expected = (chained.matrix @ truth.ravel()).reshape(chained.data_shape)
    assert_close(simulate(truth, chained.operator)["measurement"], expected, 1e-5)


@pytest.mark.parametrize("name", ["blur, matrix", "blur, blur", "blur, k-space", "scan, blur"])
def test_a_chain_has_the_mode_of_the_product(name, random, as_if_large):
    case = CHAINS[name](random)
    data = case.measure(random, STD) if name == "blur, k-space" else measure(case, random)
    result = invert(data, case.operator, noise=gaussian(STD), prior={"kind": "tv", "gamma": 8.0})
    assert_optimal(case, result, lambda f: misfit(case, data, f) + 8 * cp.sum(slopes(case, f)))


def test_a_nested_chain_of_signals_is_flattened(random):
    matrix, psf, data = random.random((9, 12)), np.array([[0.3, 0.7]]), random.random(9)
    parts = [blur(psf, "zero"), {"kind": "identity"}, {"kind": "matrix", "matrix": matrix}]
    product = matrix @ tabulate(lambda f: convolve(f, psf[0], "zero"), (12,))
    request = {"noise": gaussian(STD), "prior": PRIOR}
    nested = invert(data, chain(chain(*parts[:2]), parts[2]), **request)
    assert_close(nested["mean"], invert(data, parts[2] | {"matrix": product}, **request)["mean"])


def test_the_last_operator_of_a_chain_reads_raw_counts_and_finds_its_axis():
    y, x = np.mgrid[-1:1:24j, -1:1:24j]
    truth = 0.05 * (np.hypot(x - 0.2, y) < 0.5)
    scan = {"kind": "tomography", "angles_deg": np.arange(0, 180, 6.0), "flat": np.full(24, 1e4)}
    lens = blur(np.ones((2, 2)), "zero")
    counts = simulate(truth, chain(lens, scan | {"center": 12.5}), noise={"kind": "poisson"})
    result = invert(counts["measurement"], chain(lens, scan | {"center": "auto"}))
    assert result.summary["center"] == pytest.approx(12.5, abs=0.1)
    assert rmse(result["mean"], truth) < 0.25 * truth.std()


def joint_posterior(cases, data, stds, margins):
    """Under a Gaussian prior of mean 0.5 and std 0.3. A real case makes the scene real."""
    frame = cases[0].frame(np.zeros(cases[0].shape)).shape
    whole = Case({}, None, tuple(np.add(frame, np.sum(margins, axis=1))), (), margins)
    precision, pull = np.eye(np.prod(whole.shape)) / 0.09, 0.5 / 0.09
    for case, values, std in zip(cases, data, stds, strict=True):
        cut = np.subtract(margins, case.margins or 0).tolist()
        matrix = case.matrix @ tabulate(Case({}, None, whole.shape, (), cut).frame, whole.shape)
        precision = precision + (matrix.conj().T @ matrix).real / std**2
        pull = pull + (matrix.conj().T @ values.ravel()).real / std**2
    covariance = np.linalg.inv(precision)
    return whole.frame(covariance @ pull), whole.frame(np.sqrt(covariance.diagonal()))


def further(case, data, std):
    return {"measurement": data, "operator": case.operator, "noise": gaussian(std)}


PAIRS = {
    "two blurs": lambda r: [convolution_case(r, "open", (6, 7), k) for k in ((1, 4), (3, 2))],
    "mask, blur": lambda r: [CASES["mask"](r), convolution_case(r, "open", (6, 7))],
    "k-space, blur": lambda r: [CASES["fourier"](r), convolution_case(r, "periodic", (6, 7))],
    "blur, coils": lambda r: [convolution_case(r, "open", (6, 7)), CASES["coils"](r)],
    "matrix, blur": lambda r: [CASES["matrix"](r), convolution_case(r, "zero", (5, 6))],
    "blur, scan": lambda r: [convolution_case(r, "open", (7, 7)), CASES["fan"](r)],
}


@pytest.mark.parametrize("large", [False, True], ids=["dense", "iterative"])
@pytest.mark.parametrize("name", PAIRS)
def test_two_measurements_each_with_its_own_noise(name, large, random, request):
    if large:
        request.getfixturevalue("many_draws")
    cases, stds = PAIRS[name](random), (0.05, 0.2)
    data = [case.measure(random, std) for case, std in zip(cases, stds, strict=True)]
    result = invert(
        data[0],
        cases[0].operator,
        noise=gaussian(stds[0]),
        also=[further(cases[1], data[1], stds[1])],
        prior={"kind": "gaussian", "mean": 0.5, "std": 0.3},
    )
    margins = np.max([case.margins or ((0, 0),) * 2 for case in cases], axis=0).tolist()
    mean, std = joint_posterior(cases, data, stds, margins)
    assert_close(result["mean"], mean)
    stated = result.summary["std_monte_carlo_error"]
    assert large or stated == 0
    np.testing.assert_allclose(result["std"], std, rtol=4 * stated + 1e-5)
    assert result.summary["noise_std_1"] == pytest.approx(0.2)
    if not np.any(margins):
        expected = data[1] - (cases[1].matrix @ mean.ravel()).reshape(data[1].shape)
        assert_close(result["residual_1"], expected, 1e-3)


def test_the_mode_of_counts_and_a_gaussian_measurement(random, as_if_large):
    first, second = (convolution_case(random, b, (7, 8)) for b in ("periodic", "zero"))
    truth = 12 * random.random(56)
    counts, data = (
        random.poisson(first.matrix @ truth),
        second.matrix @ truth + random.normal(size=56),
    )
    result = invert(
        counts.reshape(7, 8),
        first.operator,
        noise={"kind": "poisson", "gain": 1.0, "offset": 0.0, "read_std": 0.0},
        also=[further(second, data.reshape(7, 8), 1.0)],
        prior={"kind": "tv", "gamma": 0.1, "nonnegative": True},
    )

    def criterion(f):
        fits = (
            cp.sum(cp.kl_div(counts, first.matrix @ f))
            + cp.sum_squares(second.matrix @ f - data) / 2
        )
        return fits + 0.1 * cp.sum(slopes(first, f))

    assert_optimal(first, result, criterion, nonnegative=True)


def two_views(truth, stds=(0.01, 0.04)):
    """Each is blurred along another axis."""
    operators = [blur(np.ones(shape), "zero") for shape in ((1, 7), (7, 1))]
    data = [
        simulate(truth, operator, noise=gaussian(std), seed=seed)["measurement"]
        for seed, (operator, std) in enumerate(zip(operators, stds, strict=True))
    ]
    return data, operators


@pytest.mark.parametrize(
    "estimator", ["analytic", "map", pytest.param("posterior", marks=pytest.mark.slow)]
)
def test_each_noise_level_is_found_and_a_second_view_helps(estimator, scene):
    truth = scene[:28, :28] if estimator == "posterior" else scene[:48, :48]
    data, operators = two_views(truth, (0.03, 0.01))
    also = [{"measurement": data[1], "operator": operators[1]}]
    both = invert(data[0], operators[0], also=also, estimator=estimator)
    alone = invert(data[0], operators[0], estimator=estimator)
    assert rmse(both["mean"], truth) < 0.75 * rmse(alone["mean"], truth)
    if estimator != "analytic":
        assert both.summary["noise_std"] == pytest.approx(0.03, rel=0.15)
        assert both.summary["noise_std_1"] == pytest.approx(0.01, rel=0.2)
        assert 0.85 <= held(both, truth) <= 0.99


def test_a_further_measurement_that_disagrees_is_named(scene):
    data, operators = two_views(scene[:40, :40], (0.003, 0.04))
    also = [{"measurement": data[1][::-1], "operator": operators[1], "noise": gaussian(0.04)}]
    result = invert(data[0], operators[0], noise=gaussian(0.003), also=also, prior=PRIOR)
    assert result.warnings["poor_fit"].startswith("also[0]: The residual is")


@pytest.mark.parametrize("axis", [0, 2], ids=["planes", "colour"])
def test_each_channel_has_its_own_psf(axis, random):
    cases = [convolution_case(random, "open", (7, 8), k) for k in ((3, 4), (5, 1), (2, 2))]
    data = [case.measure(random, STD) for case in cases]
    operator = channels(*(case.operator for case in cases))
    result = invert(np.stack(data, axis), operator, noise=gaussian(STD), prior=PRIOR)
    for channel, (case, values) in enumerate(zip(cases, data, strict=True)):
        mean, std = posterior(case, values, STD**-2, tikhonov(case, 1, 4.0))
        assert_close(result["mean"].take(channel, axis), mean)
        np.testing.assert_allclose(result["std"].take(channel, axis), std, rtol=1e-4)


def test_simulated_channels_show_the_same_frame(random):
    truth = random.random((3, 2, 5, 12, 13))
    small, large = np.pad([[1.0]], 1), np.pad([[2.0]], 2)
    operator = channels(blur(small), chain(blur(large, normalize=False), {"kind": "identity"}))
    result = simulate(truth, operator)
    assert result.summary["crop"] == "2:10,2:11"
    assert_close(result["measurement"], truth[..., 2:10, 2:11] * [[[[1]]], [[[2]]]], 1e-6)


def test_channels_inside_a_chain_and_beside_another_measurement(random):
    truth, mask = random.random((2, 6, 7)), {"kind": "mask", "mask": random.random((6, 7)) < 0.7}
    blurs = [blur(random.random((3, 3)), "zero") for _ in range(2)]
    data = simulate(truth, operator := chain(channels(*blurs), mask))["measurement"]

    def inverted(values, operator, seen):
        also = [{"measurement": seen, "operator": {"kind": "identity"}, "noise": gaussian(0.3)}]
        return invert(values, operator, noise=gaussian(STD), prior=PRIOR, also=also)

    whole = inverted(data, operator, truth)
    for channel in range(2):
        alone = inverted(data[channel], chain(blurs[channel], mask), truth[channel])
        for name in ("mean", "std", "residual_1"):
            assert_close(whole[name][channel], alone[name], 1e-5)


def test_stack_and_block_diagonal_are_their_matrices(random):
    cases = PAIRS["k-space, blur"](random)
    instruments = [
        inversion_plan(measurement=np.ones((6, 7)), operator=case.operator).measurement.instrument
        for case in cases
    ]
    stack = Stack([build_operator(one, (6, 7), EXACT) for one in instruments])
    blurs = PAIRS["two blurs"](random)
    plan = inversion_plan(
        measurement=np.ones((2, 6, 7)), operator=channels(*(c.operator for c in blurs))
    )
    diagonal = build_operator(plan.measurement.instrument, (6, 7), EXACT)
    for operator, matrix in (
        (stack, np.vstack([case.matrix for case in cases])),
        (diagonal, block_diag(*(case.matrix for case in blurs))),
    ):
        f = torch.randn(2, *operator.domain.shape, dtype=operator.domain.dtype)
        g = torch.randn(2, *operator.data_shape, dtype=operator.data_dtype)
        assert_close(operator.forward(f).numpy(), f.flatten(1).numpy() @ matrix.T, 1e-9)
        assert_close(operator.adjoint(g).flatten(1).numpy(), (g.numpy() @ matrix.conj()).real, 1e-9)


SQUARE, SCAN = blur(np.ones((3, 3))), {"kind": "tomography", "angles_deg": np.arange(8) * 20.0}
MATRIX = {"kind": "matrix", "matrix": np.ones((8, 16))}


@pytest.mark.parametrize(
    ("shape", "fields", "message"),
    [
        ((8,), {"operator": chain(SQUARE, MATRIX)}, r"operators\[0\]: it gives 2 axes.*`shape`"),
        ((8, 8), {"operator": chain(SCAN | {"center": "auto"}, SQUARE)}, r"\[0\].center: it works"),
        ((8, 8), {"operator": chain(SCAN, SQUARE)}, r"enters operators\[1\]: it is 10x10"),
        ((3, 8, 8), {"operator": channels(SQUARE, SQUARE)}, "no axis holds the operator's 2"),
        ((2, 2, 8, 8), {"operator": channels(SQUARE, SQUARE)}, "more than one axis"),
        ((2, 8, 8), {"operator": channels(SQUARE, SQUARE | {"downsample": 2})}, "differ in"),
        ((2, 8, 8), {"operator": channels(SQUARE, channels(SQUARE, SQUARE))}, "of its own"),
        (
            (8, 8),
            {"operator": SQUARE, "also": [{"measurement": np.ones((8, 9)), "operator": SCAN}]},
            r"also\[0\].measurement: it shows a scene of 9x9",
        ),
        (
            (2, 8, 8),
            {"operator": SQUARE, "also": [{"measurement": np.ones((8, 8)), "operator": SQUARE}]},
            "first measurement shows 2x8x8",
        ),
    ],
)
def test_parts_that_do_not_fit_are_named(shape, fields, message):
    with pytest.raises(InputError, match=message):
        invert(np.ones(shape), **fields)


def test_an_open_blur_after_a_scan_says_that_it_widens_the_detector():
    result = invert(np.ones((8, 8)), chain(SCAN, blur(np.ones((1, 3)))), estimator="analytic")
    assert result["mean"].shape == (10, 10)
    assert '"boundary": "zero"' in result.warnings["chain_has_margins"]


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("blur, matrix", "frames"),
        ("blur, matrix", "scenes"),
        ("blur, matrix", "synthetic"),
        ("blur, blur", "pairs"),
        ("blur, mask", "measurements"),
        ("blur, scan", "frames"),
        ("blur, k-space", "pairs"),
        ("scan, blur", "measurements"),
    ],
)
def test_a_model_for_a_chain_brings_it_along(name, given, random, tmp_path):
    case = CHAINS[name](random)
    scenes = [random.random(case.shape) for _ in range(4)]
    frames = [case.frame(scene) for scene in scenes]
    data = [simulate(scene, case.operator, noise=gaussian(0.01))["measurement"] for scene in scenes]
    dataset = {
        "frames": {"truths": frames},
        "scenes": {"truths": scenes},
        "pairs": {"truths": frames, "measurements": data},
        "measurements": {"measurements": data},
        "synthetic": {"synthetic": "ellipses"},
    }[given]
    model, *_ = train(
        tmp_path, operator=case.operator, noise=gaussian(0.01), dataset=dataset, steps=2
    )
    validate_model(model)
    own, told = invert(data[0], model=model), invert(data[0], case.operator, model=model)
    np.testing.assert_array_equal(own["mean"], told["mean"])
    assert "operator_mismatch" not in told.warnings
    assert np.corrcoef(np.abs(own["mean"]).ravel(), frames[0].ravel())[0, 1] > 0.4


@pytest.mark.parametrize("given", ["truths", "pairs", "measurements"])
def test_a_model_for_channels_gives_each_its_own_operator(given, tmp_path):
    shifts = [blur(np.eye(5)[at], "periodic", center=2) for at in (0, 4)]
    truths, operator = signals(8, 0).reshape(4, 2, -1), channels(*shifts)
    data = simulate(truths, operator, noise=gaussian(0.01))["measurement"]
    dataset = {
        "truths": [truths] * (given != "measurements"),
        "measurements": [data] * (given != "truths"),
    }
    model, *_ = train(tmp_path, operator=operator, dataset=dataset, noise=gaussian(0.01), steps=3)
    validate_model(model)
    assert rmse(invert(data[0], model=model)["mean"], truths[0]) < 0.2 * rmse(data[0], truths[0])
    assert "operator_mismatch" not in invert(data[0, 1], shifts[1], model=model).warnings


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    request = {"operator": blur(np.ones((1, 7)), "zero"), "noise": gaussian(0.03), "steps": 40}
    return train(
        tmp_path_factory.mktemp("model"), dataset={"truths": [pictures(14, 32, 0)]}, **request
    )[0]


@pytest.mark.slow
def test_a_model_takes_a_further_measurement(model):
    truth = pictures(1, 48, 7)[0]
    data, operators = two_views(truth, (0.03, 0.01))
    also = [{"measurement": data[1], "operator": operators[1]}]
    alone, both = invert(data[0], model=model), invert(data[0], model=model, also=also)
    gain = rmse(both["mean"], truth) / rmse(alone["mean"], truth)
    assert gain < 0.75
    assert both["std"].mean() / alone["std"].mean() == pytest.approx(gain, rel=0.25)
    assert 0.84 <= held(both, truth) <= 0.97
    assert_close(both["std"], np.hypot(both["std_aleatoric"], both["std_epistemic"]))
    predicted = simulate(both["mean"], operators[1])["measurement"]
    assert_close(both["residual_1"], data[1] - predicted, 1e-3)


@pytest.mark.slow
def test_a_models_samples_have_its_std_and_vary_where_the_blur_hides(model):
    data = two_views(pictures(1, 32, 7)[0], (0.03, 0.01))[0][0]
    result = invert(data, model=model, samples=400)
    deviations = result["samples"] - result["mean"]
    np.testing.assert_allclose(deviations.std(0), result["std"], rtol=0.2)
    # Independent errors would leave a residual of 1 / √7 of their size.
    seen = simulate(deviations, blur(np.ones((1, 7)), "zero"))["measurement"]
    assert seen.std() < 0.03
    assert seen.std() < 0.9 * deviations.std() / np.sqrt(7)


def test_k_space_of_a_blurred_scene_keeps_its_phase(random):
    truth = random.random((6, 7)) * np.exp(1j * random.random((6, 7)))
    psf = np.array([[0.8, 0.2]])
    data = centred_fft(convolve(truth, psf, "periodic"))
    operator = chain(blur(psf, "periodic"), {"kind": "fourier"})
    assert_close(invert(data, operator, noise=gaussian(1e-4), prior=PRIOR)["mean"], truth, 1e-4)
