"""Conformance tests for filters and models: ours, and the user's."""

from twinbench.verify.filters import verify_filter
from twinbench.verify.findings import Finding
from twinbench.verify.models import verify_model

__all__ = ["Finding", "verify_filter", "verify_model"]
