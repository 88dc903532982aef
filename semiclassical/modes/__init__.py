"""The theories for several modes (eq:HMM). Frequencies are in units of the resonator's."""
