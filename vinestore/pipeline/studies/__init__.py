"""The paper's three studies: many models under one name, in one store."""

from vinestore.pipeline.studies.command import run_study

__all__ = ["run_study"]
