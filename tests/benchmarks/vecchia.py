"""GPBoost, in a process of its own so that no other library's threads slow it."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def vecchia(*arguments):
    """Predictions, their variances, and the seconds of the fit and of the prediction."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_fit_and_predict, *arguments).result()


def _fit_and_predict(xy, value, at, design=None, design_at=None):
    import gpboost

    began = time.perf_counter()
    model = gpboost.GPModel(gp_coords=xy, cov_function="matern", cov_fct_shape=1.5, gp_approx="vecchia")
    model.fit(y=value, X=design)
    fitted = time.perf_counter()
    found = model.predict(gp_coords_pred=at, X_pred=design_at, predict_var=True, predict_response=True)
    return found["mu"], found["var"], fitted - began, time.perf_counter() - fitted
