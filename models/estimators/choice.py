"""The estimator that a plan asks for."""

import torch

from models.estimators.adaptive import AdaptiveEstimator
from models.estimators.centring import CentredEstimator
from models.estimators.network import NetworkEstimator
from models.estimators.network_model import loaded_model
from models.estimators.posterior import Estimator
from models.estimators.prior import PriorEstimator
from models.estimators.uncertain_instrument import UncertainInstrumentEstimator
from models.specs.plans.inversion import InversionPlan
from models.specs.priors import AdaptivePrior, AutoPrior, LearnedPrior, TvPrior


def estimator_for(plan: InversionPlan, device: torch.device) -> Estimator:
    exact = _for_an_exact_instrument(plan, device)
    return UncertainInstrumentEstimator(CentredEstimator(exact, plan.prior))


def _for_an_exact_instrument(plan: InversionPlan, device: torch.device) -> Estimator:
    if plan.model:
        model, card = loaded_model(plan.model, device), plan.model.card
        if not card.self_calibrating:
            return NetworkEstimator(plan, model, device)
        sign = None if card.finds_sign and not plan.bounds.are_set else False
        if card.is_trained:
            prior = LearnedPrior(kind="learned", nonnegative=sign)
            return AdaptiveEstimator(plan, prior, model, device)
        return AdaptiveEstimator(plan, AutoPrior(kind="auto", nonnegative=sign), model, device)
    if not isinstance(plan.prior, AdaptivePrior):
        return PriorEstimator(plan, plan.prior, device)
    if plan.estimator == "analytic":
        return PriorEstimator(plan, TvPrior(kind="tv"), device)
    return AdaptiveEstimator(plan, plan.prior, None, device)
