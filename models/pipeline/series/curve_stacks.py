"""A stack of decays, in blocks of curves that are solved at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from models.common.errors import Notice
from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.curves import STATES, CurvePosteriors
from models.estimators.posterior import Posterior, normal_half_width
from models.estimators.variation import tv_gamma
from models.pipeline.patches import Estimate, Patch
from models.pipeline.regions import shares_of
from models.pipeline.series.curve_reading import CurveReader, ScreenedCurves
from models.specs.plans.inversion import InversionPlan
from models.specs.priors import Bounds

BLOCK = 64
"""Curves. Blocks start at its multiples, so an answer never depends on which slices are asked."""
_LEAST_CURVES = 10
_WIDENED_MISFIT, _POOR_MISFIT = 1.5, 10.0
_STD_ERROR = 0.15  # Of a std from the sampler's states, which correlate.


def is_curve_stack(plan: InversionPlan) -> bool:
    first, request = plan.measurements[0], plan.request
    return (
        bool(first.array.instrument.centroid_name)
        and (first.array.layout.count >= _LEAST_CURVES or plan.across is not None)
        and (plan.prior.kind, plan.bounds) == ("auto", Bounds(0.0))
        and plan.estimator != "analytic"
        and not (plan.model or request.also or request.reference or request.baseline == "smooth")
        and first.correlation is None
    )


@dataclass(frozen=True, eq=False)
class SolvedCurves:
    """Each scene is its posterior's, times a factor that may be uncertain too."""

    posteriors: CurvePosteriors
    factors: Values
    factor_stds: Values
    baselines: Values

    def draws(self, rows: Values | int, states: Values, random: np.random.Generator) -> Values:
        """On a new last axis. The two indices broadcast."""
        mean, std = self.factors[rows], self.factor_stds[rows]
        factors = (
            random.gamma((mean / std) ** 2, std**2 / mean, states.shape) if std.any() else mean
        )
        return np.asarray(self.posteriors.scenes(rows, states) * np.asarray(factors)[..., None])


def solved_block(
    reader: CurveReader,
    screened: ScreenedCurves,
    plan: InversionPlan,
    first: int,
    progress: Progress,
) -> SolvedCurves:
    levels = screened.levels if plan.calibration.widens else np.ones_like(screened.levels)
    variances = screened.curves.variances(screened.signal) * levels[:, None]
    random = np.random.default_rng([plan.request.seed, first])
    tick = partial(progress, 0.5, "Inverting")
    found = reader.estimator(screened.curves.data, variances, random, tick)
    return SolvedCurves(found, np.ones_like(levels), np.zeros_like(levels), found.baseline)


def block_patches(
    plan: InversionPlan,
    reader: CurveReader,
    slices: Sequence[int],
    screened: ScreenedCurves,
    solved: SolvedCurves,
) -> Iterator[Patch]:
    """Of independent curves."""
    estimates = curve_estimates(plan, reader, screened, solved)
    for row, (index, estimate) in enumerate(zip(slices, estimates, strict=True)):
        if plan.request.samples or plan.request.regions:
            arrays, seed = estimate.on_result, [plan.request.seed, index, 1]
            draw = _drawing(solved, row, np.random.default_rng(seed))
            posterior = Posterior(
                arrays["mean"], plan.bounds, arrays["std"], draw, draws_are_gaussian=False
            )
            estimate.samples = draw(plan.request.samples) if plan.request.samples else None
            estimate.regions = shares_of(plan.regions, index, posterior)
        yield Patch(index, estimate)


def _drawing(
    solved: SolvedCurves, row: int, random: np.random.Generator
) -> Callable[[int], Values]:
    def draw(count: int) -> Values:
        states = np.concatenate([random.permutation(STATES) for _ in range(0, count, STATES)])
        return solved.draws(row, states[:count], random)

    return draw


def curve_estimates(
    plan: InversionPlan, reader: CurveReader, screened: ScreenedCurves, solved: SolvedCurves
) -> Iterator[Estimate]:
    """With no samples and no regions."""
    found, curves, axis = solved.posteriors, screened.curves, plan.grid.axis
    assert axis
    factors, spreads = solved.factors[:, None], solved.factor_stds[:, None]
    mean = found.mean * factors
    std = np.hypot(found.std * np.hypot(factors, spreads), found.mean * spreads)
    reach = normal_half_width(plan.request.level) * std
    on_result = {"mean": mean, "std": std, "lower": (mean - reach).clip(0), "upper": mean + reach}
    on_result |= {"std_aleatoric": std, "std_epistemic": np.zeros_like(std)}
    signal = mean @ reader.estimator.table.T + solved.baselines[:, None]
    on_data = {"excluded": screened.excluded, "residual": np.nan_to_num(curves.data - signal)}
    if reader.has_baseline:
        on_data["baseline"] = np.broadcast_to(solved.baselines[:, None], signal.shape)
    name, variances = plan.measurement.instrument.centroid_name, curves.variances(signal)
    figures = {
        "noise_std": np.sqrt(np.median(variances, axis=1) * screened.levels),
        "misfit": np.nanmean(curves.scores(signal), axis=1),
        name: found.mean @ axis.positions / found.mean.sum(1),
        f"{name}_std": found.centroid_std,
    }
    grows = curves.gain * signal.max() > reader.detector.read_std**2
    shared = {"iterations": 0.0, "std_monte_carlo_error": _STD_ERROR}
    shared |= reader.detector._replace(offset=reader.offset)._asdict() if grows else {}
    labels = {"noise": "poisson" if grows else "gaussian", "prior": "peaks"}
    for row, notices in enumerate(screened.notices):
        degrees = screened.degrees_of_freedom[row]
        gamma = tv_gamma(Posterior(mean[row], Bounds(), std[row], degrees_of_freedom=degrees))
        own = {key: values[row] for key, values in figures.items()}
        doubts = _doubts(float(screened.levels[row]), widens=plan.calibration.widens)
        yield Estimate(
            {key: values[row] for key, values in on_result.items()},
            {key: values[row] for key, values in on_data.items()},
            own | shared | {"gamma": gamma},
            [*notices, *reader.calibration.notices, *doubts],
            labels=labels,
            calibration=reader.calibration.rows,
        )


def _doubts(misfit: float, *, widens: bool) -> list[Notice]:
    if misfit <= _WIDENED_MISFIT:
        return []
    found = f"The misfit is {misfit:.3g}, where noise alone gives about 1."
    advice = "Check the response, the baseline and the noise."
    if misfit > _POOR_MISFIT:
        return [Notice("poor_fit", f"{found} The result does not explain the curve. {advice}")]
    if widens:
        return [Notice("model_error", f"{found} The excess was counted as noise. {advice}")]
    return [Notice("unexplained_residual", f"{found} {advice}")]
