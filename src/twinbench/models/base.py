"""What every model is. Its parts each have a file: `dynamics`, `structure`, `errors`, `observed` and `truth`."""

from typing import Any

from pydantic import Field, NonNegativeInt, model_validator

from twinbench.arrays import Array
from twinbench.errors import InputError
from twinbench.models.truth import Twinned

# twinbench reads these as attributes of a model, so an option cannot take their place.
_NOT_OPTIONS = ("background", "fixed_noise", "instruments", "true_model", "check", "settings", "identity")


class Model(Twinned):
    """x ← step(x) + u, with u ~ N(0, Q). A subclass gives `step`, and `dimension` unless it has `fields`.

    Its pydantic fields are its options. It may also define any of these:

    - of the dynamics: `tangent`, `adjoint`, `has_climate`, and `linear: bool = True` if the step is linear;
    - of the state: `space`, `usual_start` and `usual_keys`;
    - of the errors: `noise`, `noisy_step`, `origin` and `first_members`;
    - of a twin: `first_truth`, `true_step`, `accepts` and `final_scores`;
    - of other processes: `borrowed_seconds` and `release`.
    """

    traced: list[NonNegativeInt] = Field(
        default=[], max_length=100, description="The variables whose members are kept for plots. By default, a few."
    )

    def final_scores(self, mean: Array, truth: Array) -> dict[str, float]:
        """The model's own scores, of the last analysis."""
        return {}

    def borrowed_seconds(self) -> float:
        """The CPU time that other processes have spent on this model's steps so far."""
        return 0.0

    def release(self) -> None:
        """End whatever `step` has started. It is called after every run, and `step` may be called again later."""

    def check(self) -> None:
        """Raise any mistake that only shows once the keys are put together. It takes no model step."""
        from twinbench.models.checking import check_model  # It needs a `System`, which is made of a `Model`.

        check_model(self)

    @model_validator(mode="before")
    @classmethod
    def _check_option_names(cls, given: Any) -> Any:
        for name in _NOT_OPTIONS:
            if name in cls.model_fields:
                raise InputError(
                    f"{cls.__name__} cannot have an option named `{name}`, which twinbench uses; rename it"
                )
        return given
