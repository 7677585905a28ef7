"""The covariances that users can choose."""

MODEL_LABELS = {
    "gauss": "Gauss",
    "gm1": "Gauss-Markov 1",
    "gm2": "Gauss-Markov 2",
    "gm3": "Gauss-Markov 3",
    "hirvonen": "Hirvonen",
}
DISTANCE_LABELS = {"ladder": "Multiscale", **MODEL_LABELS}
PHYSICAL_LABELS = {
    "tscherning-rapp": "Tscherning-Rapp",
    "spectrum": "Model's spectrum",
    "kaula": "Kaula's rule",
}
