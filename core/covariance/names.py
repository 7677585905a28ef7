"""The covariance models that users can choose, apart from their numerics so that listing them is quick."""

MODEL_LABELS = {
    "gauss": "Gauss",
    "gm1": "Gauss-Markov 1",
    "gm2": "Gauss-Markov 2",
    "gm3": "Gauss-Markov 3",
    "hirvonen": "Hirvonen",
}
PHYSICAL_LABELS = {
    "tscherning-rapp": "Tscherning-Rapp",
    "spectrum": "Model's spectrum",
    "kaula": "Kaula's rule",
}
