"""The names in a model file. They never change, whatever the classes and their fields are called.

A file can bring no other type to life. `stored=attribute` marks a field whose attribute differs.
"""

from typing import Any, NamedTuple

from cbci_engine import decoding, events, profile
from cbci_engine.conditions import TaskConditions
from cbci_engine.protocol.messages import CalibrationCharts
from cbci_engine.rsvp import n2pc, p300
from cbci_engine.rsvp.calibration import CalibratedViewer, ScoreScale
from cbci_engine.rsvp.flashes import Flashes
from cbci_engine.rsvp.viewer import Viewer
from cbci_engine.signals.cleaning import EpochCleaner
from cbci_engine.signals.eeg import EegEpochs
from cbci_engine.voting.calibration import CalibratedMember, HeldOutVotes
from cbci_engine.voting.config import TrainingConfig
from cbci_engine.voting.member import decoders, lars
from cbci_engine.voting.member.alertness import StateModel
from cbci_engine.voting.member.confidence import ConfidenceModel
from cbci_engine.voting.member.eeg import EegReader
from cbci_engine.voting.member.machine import MachineModel
from cbci_engine.voting.member.model import MemberModel
from cbci_engine.voting.team.group import GroupCalibration
from cbci_engine.voting.votes import VoteTable

FORMAT = 2
NOT_STORED = ("classes_", "epoch_shape_", "n_features_in_")  # scikit-learn's bookkeeping
_LINE = "centre_ spread_ weights_ bias_"

_PARTS: dict[str, tuple[Any, str]] = {
    "Calibrated": (
        CalibratedMember,
        "model newcomer group report recipe=config simulated alertness date cap items_seen "
        "weight_curve reference held_out charts",
    ),
    "CalibratedViewer": (
        CalibratedViewer,
        "viewer target side place correlations report settings bad simulated teams task date cap "
        "reference",
    ),
    "CalibrationCharts": (
        CalibrationCharts,
        "right_counts wrong_counts learning channel times_s right_uv wrong_uv peak_s scalp_uv",
    ),
    "ConfidenceModel": (ConfidenceModel, "centre spread coefficients prior_log_odds"),
    "Csp": (decoding.Csp, "shrinkage log filters_"),
    "EegDecoder": (decoders.EegDecoder, "reader extractors readouts scales"),
    "EegEpochs": (EegEpochs, "labels values reference"),
    "EegReader": (EegReader, "cleaner kinds channels"),
    "EnsembleDetector": (p300.EnsembleDetector, "limit_ lda_ tangent_ weights_ centres_ spreads_"),
    "EpochCleaner": (EpochCleaner, "labels ocular_proxy ocular_share reject_uv"),
    "ErpAmplitudes": (decoding.ErpAmplitudes, "windows shrinkage whitener_"),
    "Flashes": (Flashes, "showing burst is_target x epochs"),
    "Gauge": (ScoreScale, "intercept slope noise"),
    "GroupCalibration": (GroupCalibration, "gain redundancy"),
    "HeldOutVotes": (HeldOutVotes, "item truth signed_weight rt_s"),
    "LarsFit": (lars.LarsFit, "centre coefficients intercept"),
    "Ltccsp": (decoding.Ltccsp, "shrinkage log tau filters_"),
    "MachineModel": (MachineModel, "intercept slope prior_log_odds"),
    "MemberModel": (
        MemberModel,
        "rt_only full columns usual_rating uses_rt eeg gaze trusted papers machine is_trained",
    ),
    "MemberReport": (
        events.MemberReport,
        "member trials errors auc rt_auc eeg_auc uses enough_errors verdict more_trials_help "
        "d_prime misses false_alarms problem target_share",
    ),
    "Model": (profile.Model, "features epochs channels columns remember min_errors"),
    "NetworkPosition": (n2pc.NetworkPosition, f"{_LINE} is_tanh_ hidden_weights_ hidden_bias_"),
    "PapersDetector": (p300.PapersDetector, "labels channel_set svm_"),
    "PapersFeatures": (lars.PapersFeatures, "reader extractors eeg_width columns behaviour"),
    "PapersModel": (lars.PapersModel, "features everything neural"),
    "Position": (n2pc.Position, _LINE),
    "Readout": (decoders.Readout, "centre spread weights"),
    "Recipe": (TrainingConfig, "model signals bad rule task"),
    "Rsvp": (
        profile.Rsvp,
        "rate_hz templates level burst_images highpass_hz detector cascade position fusion "
        "doubtful max_looks dissimilarity auc_floor",
    ),
    "Signals": (profile.Signals, "highpass_hz epoch_rate_hz reject_uv"),
    "SpatioTemporalPca": (decoding.SpatioTemporalPca, "components mean_ axes_"),
    "StateModel": (StateModel, "usual persistence step_variance lines"),
    "SvmPair": (decoding.SvmPair, "weights_ bias_"),
    "SwarmPosition": (n2pc.SwarmPosition, _LINE),
    "TaskConditions": (TaskConditions, "kind question pace is_queue"),
    "TeamOption": (
        events.TeamOption,
        "members auc predicted_auc best_member_auc dissimilarity accepted",
    ),
    "ToeplitzLda": (decoding.ToeplitzLda, "weights_ bias_"),
    "Viewer": (Viewer, "cleaner cascade detector side position"),
    "ViewerReport": (
        events.ViewerReport,
        "member flashes targets auc side_auc position_r above_chance verdict",
    ),
    "VoteTable": (VoteTable, "member item answer truth rt_s features eeg"),
    "WaveformLda": (decoding.WaveformLda, "epoch components weights_"),
    "XdawnTangent": (decoding.XdawnTangent, "filters filters_ prototypes_ whitener_"),
}


class Part(NamedTuple):
    name: str
    kind: Any
    attributes: dict[str, str]  # by stored name


BY_NAME = {
    name: Part(name, kind, {f.split("=")[0]: f.split("=")[-1] for f in fields.split()})
    for name, (kind, fields) in _PARTS.items()
}
BY_KIND = {part.kind: part for part in BY_NAME.values()}
