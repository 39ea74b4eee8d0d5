"""The one flat set of settings behind YAML files, ``--set``, notebooks and keyword arguments."""

from vinestore.pipeline.settings.declaration import (
    DECLARED,
    FACTOR_BASELINES,
    FILE_KEYS,
    GRAPH_BASELINES,
    MODEL_KEYS,
    RULES,
    RUN_KEYS,
    SIMULATED,
    STAGE_KEYS,
    STAGES,
    Settings,
    check_keys,
)
from vinestore.pipeline.settings.notebook import notebook_settings
from vinestore.pipeline.settings.presets import resolve

__all__ = [
    "DECLARED",
    "FACTOR_BASELINES",
    "FILE_KEYS",
    "GRAPH_BASELINES",
    "MODEL_KEYS",
    "RULES",
    "RUN_KEYS",
    "SIMULATED",
    "STAGES",
    "STAGE_KEYS",
    "Settings",
    "check_keys",
    "notebook_settings",
    "resolve",
]
