"""Optuna objectives as users write them, on the data that scikit-learn bundles."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..._hosts import require
from ...core import Array
from ..learners import sklearn

_GRADES, _MEMBERS, _EPOCHS = 8, 120, 12


@cache
def bundled(name: str) -> tuple[Array, Array]:
    inputs, outputs = getattr(sklearn("datasets"), f"load_{name}")(return_X_y=True)
    return inputs, outputs


@cache
def _halves(name: str) -> tuple[Array, Array, Array, Array]:
    """Standardised inputs and their outputs: the even rows to train on, the odd ones to test."""
    inputs, outputs = bundled(name)
    inputs = sklearn("preprocessing").scale(inputs)
    if name == "diabetes":
        outputs = sklearn("preprocessing").scale(outputs)
    return inputs[::2], outputs[::2], inputs[1::2], outputs[1::2]


def _out_of_fold(model: Any, inputs: Array, outputs: Array, **options: Any) -> Array:
    found: Array = sklearn("model_selection").cross_val_predict(model, inputs, outputs, **options)
    return found


def _squared_error(model: Any) -> float:
    inputs, outputs, test_inputs, test_outputs = _halves("diabetes")
    return float(np.mean((model.fit(inputs, outputs).predict(test_inputs) - test_outputs) ** 2))


# Ranges that depend on other parameters


@cache
def _grades() -> tuple[Array, Array]:
    inputs, outputs = bundled("diabetes")
    grades = np.digitize(outputs, np.quantile(outputs, np.linspace(0, 1, _GRADES + 1)[1:-1]))
    return _out_of_fold(sklearn("linear_model").Ridge(0.1), inputs, grades, cv=5), grades


def cut_points(trial: Any) -> float:
    """One less Cohen's quadratic kappa, when ordered cuts turn a regression into grades."""
    scores, grades = _grades()
    cut, assigned = 0.0, np.zeros(grades.size)
    for index in range(_GRADES - 1):
        cut = trial.suggest_float(f"cut{index}", cut, _GRADES - 1)
        assigned += scores >= cut
    by_chance = assigned.var() + grades.var() + (assigned.mean() - grades.mean()) ** 2
    return float(np.mean((assigned - grades) ** 2) / by_chance)


def mixture(trial: Any) -> float:
    """The log loss of a mixture of eight classifiers. Each weight is a part of what is left."""
    left, weights = 1.0, []
    for index in range(7):
        weights.append(trial.suggest_float(f"weight{index}", 0, left))
        left = max(left - weights[-1], 0.0)
    digits = bundled("digits")[1]
    chances = np.array([*weights, left]) @ _members()[:8, np.arange(digits.size), digits]
    return float(-np.log(chances + 1e-6).mean())


def funnel(trial: Any) -> float:
    """Errors on the digits after three reductions, each to no more columns than the last."""
    inputs, outputs, test_inputs, test_outputs = _halves("digits")
    pixels = trial.suggest_int("pixels", 4, 64)
    components = trial.suggest_int("components", 2, pixels)
    directions = trial.suggest_int("directions", 1, min(components, 9))
    model = sklearn("pipeline").make_pipeline(
        sklearn("feature_selection").SelectKBest(k=pixels),
        sklearn("decomposition").PCA(components, svd_solver="full"),
        sklearn("discriminant_analysis").LinearDiscriminantAnalysis(n_components=directions),
        sklearn("neighbors").KNeighborsClassifier(
            trial.suggest_int("neighbours", 1, 60, log=True), algorithm="brute"
        ),
    )
    return float(
        np.sum(model.fit(inputs[:400], outputs[:400]).predict(test_inputs) != test_outputs)
    )


# Branches


def _classifier(trial: Any) -> Any:
    kind = trial.suggest_categorical("model", ["tree", "ridge", "knn", "lda", "svc"])
    if kind == "tree":
        depth, leaf = trial.suggest_int("depth", 2, 20), trial.suggest_int("leaf", 1, 20)
        return sklearn("tree").DecisionTreeClassifier(
            max_depth=depth, min_samples_leaf=leaf, random_state=0
        )
    if kind == "ridge":
        alpha = trial.suggest_float("alpha", 1e-4, 1e4, log=True)
        return sklearn("linear_model").RidgeClassifier(alpha)
    if kind == "knn":
        count = trial.suggest_int("k", 1, 40)
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        return sklearn("neighbors").KNeighborsClassifier(count, weights=weights)
    if kind == "lda":
        return sklearn("discriminant_analysis").LinearDiscriminantAnalysis(
            "lsqr", trial.suggest_float("shrinkage", 0.001, 1)
        )
    cost = trial.suggest_float("C", 1e-3, 1e3, log=True)
    return sklearn("svm").SVC(C=cost, gamma=trial.suggest_float("gamma", 1e-6, 10, log=True))


def classifier_choice(trial: Any) -> float:
    """Errors on 450 digits, over three scalings and five kinds of model."""
    inputs, outputs = bundled("digits")
    scaler = trial.suggest_categorical("scaler", ["none", "standard", "unit"])
    if scaler != "none":
        scalers = sklearn("preprocessing")
        inputs = scalers.scale(inputs) if scaler == "standard" else scalers.normalize(inputs)
    model = _classifier(trial).fit(inputs[:450], outputs[:450])
    return float(np.sum(model.predict(inputs[450:900]) != outputs[450:900]))


def regressor_choice(trial: Any) -> float:
    """The unexplained variance of the diabetes data. One of four models has a choice of its own."""
    kind = trial.suggest_categorical("model", ["knn", "tree", "net", "svr"])
    if kind == "knn":
        count = trial.suggest_int("k", 1, 100, log=True)
        return _squared_error(sklearn("neighbors").KNeighborsRegressor(count))
    if kind == "tree":
        sizes = {name: trial.suggest_int(name, 1, 30) for name in ("max_depth", "min_samples_leaf")}
        return _squared_error(sklearn("tree").DecisionTreeRegressor(random_state=0, **sizes))
    if kind == "net":
        alpha = trial.suggest_float("alpha", 1e-4, 100, log=True)
        ratio = trial.suggest_float("l1_ratio", 0.01, 1)
        return _squared_error(sklearn("linear_model").ElasticNet(alpha, l1_ratio=ratio))
    options = {
        "C": trial.suggest_float("C", 1e-3, 1e3, log=True),
        "gamma": trial.suggest_float("gamma", 1e-5, 10, log=True),
        "epsilon": trial.suggest_float("epsilon", 1e-3, 1, log=True),
        "kernel": trial.suggest_categorical("kernel", ["rbf", "poly"]),
    }
    if options["kernel"] == "poly":
        options["degree"] = trial.suggest_int("degree", 1, 4)
    return _squared_error(sklearn("svm").SVR(max_iter=3000, **options))


# Many weights


@cache
def _members() -> Array:
    """The class probabilities of weak classifiers, each of which sees a few pixels of a digit."""
    (inputs, outputs), rng, members = bundled("digits"), np.random.default_rng(0), []
    models = (
        sklearn("naive_bayes").GaussianNB(),
        sklearn("tree").DecisionTreeClassifier(max_depth=6, random_state=0),
        sklearn("discriminant_analysis").LinearDiscriminantAnalysis(),
        sklearn("neighbors").KNeighborsClassifier(7),
    )
    for model in models * (_MEMBERS // len(models)):
        seen = inputs[:, rng.choice(64, rng.integers(6, 24), replace=False)]
        members.append(_out_of_fold(model, seen, outputs, cv=3, method="predict_proba"))
    return np.array(members, np.float32)


def blend_errors(weights: Array) -> float:
    votes = np.tensordot(weights.astype(np.float32), _members()[: weights.size], 1)
    return float(np.sum(votes.argmax(axis=1) != bundled("digits")[1]))


def blend(trial: Any) -> float:
    return blend_errors(np.array([trial.suggest_float(f"w{index}", 0, 1) for index in range(40)]))


# Pruning


def _report(trial: Any, loss: float, epoch: int) -> None:
    trial.report(loss, epoch)
    if trial.should_prune():
        raise require("optuna", "optuna").TrialPruned


def pruned_network(trial: Any) -> float:
    """The log loss of a small neural network on the digits, which a pruner may stop early."""
    inputs, outputs, test_inputs, test_outputs = _halves("digits")
    network = sklearn("neural_network").MLPClassifier(
        [trial.suggest_int("units", 4, 64, log=True)],
        activation=trial.suggest_categorical("activation", ["relu", "tanh", "logistic"]),
        alpha=trial.suggest_float("alpha", 1e-6, 10, log=True),
        learning_rate_init=trial.suggest_float("rate", 1e-5, 1, log=True),
        beta_1=trial.suggest_float("momentum", 0, 0.99),
        random_state=0,
    )
    for epoch in range(_EPOCHS):
        network.partial_fit(inputs, outputs, classes=range(10))
        chances = network.predict_proba(test_inputs)[np.arange(test_outputs.size), test_outputs]
        _report(trial, loss := float(-np.log(chances + 1e-9).mean()), epoch)
    return loss


def pruned_boosting(trial: Any) -> float:
    """The unexplained variance of the diabetes data, as boosting adds trees in rounds of four."""
    model = sklearn("ensemble").GradientBoostingRegressor(
        learning_rate=trial.suggest_float("rate", 1e-3, 1, log=True),
        subsample=trial.suggest_float("subsample", 0.2, 1),
        max_features=trial.suggest_float("features", 0.1, 1),
        max_depth=trial.suggest_int("depth", 1, 8),
        min_samples_leaf=trial.suggest_int("leaf", 1, 60, log=True),
        warm_start=True,
        random_state=0,
    )
    for epoch in range(_EPOCHS // 2):
        _report(trial, loss := _squared_error(model.set_params(n_estimators=4 * epoch + 4)), epoch)
    return loss
