"""What a ramp-soak-cool recipe consists of."""

from pydantic import BaseModel, ConfigDict, Field

MOST_STEPS = 100


class RecipeStep(BaseModel):
    """Ramp the setpoint to `target`, then stay there for `soak`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    target: float = Field(description="In the setpoint's unit")
    rate: float | None = Field(None, gt=0, description="Per second; by default the loop's ramp")
    soak: float = Field(0.0, ge=0, le=1e9, description="Simulated seconds")
