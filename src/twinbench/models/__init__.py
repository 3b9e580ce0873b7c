"""The models, a file for each, and how they are observed."""

from twinbench.catalogue import Catalogue
from twinbench.models.base import Model

MODELS = Catalogue("model", __name__, Model)  # type: ignore[type-abstract]
