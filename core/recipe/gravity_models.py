"""The gravity models that are built in, by name."""

from __future__ import annotations

import os

#: With their highest degrees.
BUILT_IN_MODELS = {"EGM2008": 2190, "EGM96": 360}


def built_in_model(model: str, degree: int = 0) -> str:
    """The built-in model that the option `model` means when `degree` is needed; empty if it means a file."""
    if not model:
        return "EGM96" if degree <= BUILT_IN_MODELS["EGM96"] else "EGM2008"
    # NGA's own file of EGM96 has that very name.
    return model.upper() if model.upper() in BUILT_IN_MODELS and not os.path.isfile(model) else ""
