"""The filters, a file for each."""

from typing import Any

from twinbench.catalogue import Catalogue
from twinbench.filters.base import Method

FILTERS: Catalogue[Method[Any]] = Catalogue("filter", __name__, Method)  # type: ignore[type-abstract]
