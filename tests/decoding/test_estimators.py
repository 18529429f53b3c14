"""The estimators behave as scikit-learn's and MNE's users expect."""

import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from cbci_engine import decoding

ON_EPOCHS = [getattr(decoding, name) for name in decoding.__all__ if name != "PooledLogistic"]
IS_TARGET = np.arange(150) % 4 == 1
X_UV = np.random.default_rng(0).normal(0, 5, (150, 6, 24))
X_UV[IS_TARGET, 1] += 12 * np.hanning(24) * np.sin(np.arange(24))
X_UV[IS_TARGET, 2] += 5 * np.hanning(24)


def classifier(kind):
    if is_classifier(kind()):
        return kind()
    return make_pipeline(kind(), StandardScaler(), LogisticRegression())


@pytest.mark.parametrize("kind", ON_EPOCHS)
def test_neither_the_labels_nor_the_unit_changes_the_scores(kind):
    expected = classifier(kind).fit(X_UV, IS_TARGET).decision_function(X_UV)
    for unit, labels in (
        (1, [0, 1]),
        (1e-6, [-1, 1]),
        (1, [3, 7]),
        (1e-6, ["nontarget", "target"]),
    ):
        y = np.array(labels)[IS_TARGET.astype(int)]
        fitted = classifier(kind).fit(unit * X_UV, y.tolist())
        np.testing.assert_allclose(fitted.decision_function(unit * X_UV), expected, atol=1e-4)
        assert np.mean(fitted.predict(unit * X_UV) == y) > 0.8


@pytest.mark.parametrize("kind", ON_EPOCHS)
def test_each_cross_validates_clones_pickles_and_takes_mnes_epochs(kind):
    assert cross_val_score(classifier(kind), X_UV, IS_TARGET, cv=3, scoring="roc_auc").mean() > 0.8
    epochs = mne.EpochsArray(1e-6 * X_UV, mne.create_info(6, 32.0, "eeg"), verbose="error")
    before, fitted = X_UV.copy(), clone(classifier(kind)).fit(epochs, IS_TARGET)
    again = pickle.loads(pickle.dumps(fitted))
    assert np.array_equal(again.predict(1e-6 * X_UV), fitted.predict(epochs))
    assert np.array_equal(before, X_UV)


@pytest.mark.parametrize("kind", [decoding.Ltccsp, decoding.XdawnTangent, decoding.ToeplitzLda])
def test_misuse_is_named(kind):
    use = "predict" if is_classifier(kind()) else "transform"
    with pytest.raises(NotFittedError):
        getattr(kind(), use)(X_UV)
    with pytest.raises(ValueError, match=r"those in fit were \(6, 24\)"):
        getattr(kind().fit(X_UV, IS_TARGET), use)(X_UV.swapaxes(1, 2))
    for X, y, message in (
        (X_UV[:, 0], IS_TARGET, "trials, channels, samples"),
        (X_UV, np.arange(150) % 3, "3 classes"),
        (X_UV, IS_TARGET[1:], "149 labels"),
        (X_UV * np.nan, IS_TARGET, "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            kind().fit(X, y)


def test_parameters_can_be_searched():
    grid = {"ltccsp__tau": [2, 8], "ltccsp__shrinkage": [0.1, 1.0]}
    search = GridSearchCV(classifier(decoding.Ltccsp), grid, cv=2, scoring="roc_auc")
    assert search.fit(X_UV, IS_TARGET).best_params_["ltccsp__shrinkage"] == 0.1


def test_pooling_gives_each_member_their_own_bias_and_a_stranger_the_teams(rng):
    member = np.repeat(["Ann", "Bo"], 400)
    X = np.column_stack([np.ones(800), rng.normal(size=800)])
    y = np.where(rng.logistic(X[:, 1] + np.where(member == "Ann", 1.5, -1.5)) > 0, "right", "no")
    fitted = decoding.PooledLogistic(own_penalty=np.array([1, np.inf])).fit(X, y, member)
    ann, bo, stranger = fitted.decision_function([[1, 0]] * 3, ["Ann", "Bo", "Cy"])
    assert [ann, bo, stranger, fitted.shared_[1]] == pytest.approx([1.5, -1.5, 0, 1], abs=0.3)


@parametrize_with_checks([decoding.SvmPair(), decoding.PooledLogistic()])
def test_those_on_plain_features_pass_scikit_learns_own_checks(estimator, check):
    check(estimator)
