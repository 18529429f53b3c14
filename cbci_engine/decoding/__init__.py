"""scikit-learn estimators for EEG, on MNE's (trials, channels, samples) and any two labels."""

from cbci_engine.decoding.csp import Csp, Ltccsp
from cbci_engine.decoding.linear import SvmPair, ToeplitzLda
from cbci_engine.decoding.pooled import PooledLogistic
from cbci_engine.decoding.riemann import XdawnTangent
from cbci_engine.decoding.waveforms import ErpAmplitudes, SpatioTemporalPca, WaveformLda

__all__ = [
    "Csp",
    "ErpAmplitudes",
    "Ltccsp",
    "PooledLogistic",
    "SpatioTemporalPca",
    "SvmPair",
    "ToeplitzLda",
    "WaveformLda",
    "XdawnTangent",
]
