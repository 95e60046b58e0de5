"""The papers' tables beside ours, recomputed from the bundled inputs."""

from healthmargin.studies.replication.whole import Replication, replicate

__all__ = ["Replication", "replicate"]
