"""Speed, pause, single steps and reset."""

from typing import Literal

from fastapi import Response
from pydantic import Field

from hmi_api.routes.common import Acted, Body, Plant, example, plant_router

router = plant_router("Clock")


class Clock(Acted):
    time: float = Field(description="Simulated seconds")
    speed: float = Field(description="Simulated seconds per second")
    paused: bool
    pace: Literal["real_time", "lock_step"]
    max_speed: float = Field(description="Above it the plant runs in lock-step")
    note: str | None


class ClockChange(Body):
    model_config = example(speed=5, paused=False)
    speed: float | None = Field(None, description="From 0.001 to 1,000,000")
    paused: bool | None = None


class Steps(Body):
    model_config = example(steps=10)
    steps: int = Field(1, description="Up to 10,000")


@router.get("/clock", response_model=Clock)
async def get_clock(plant: Plant) -> Response:
    """Return the simulated time, the speed and the pace."""
    return await plant.answer("get_clock")


@router.put("/clock", response_model=Clock)
async def set_clock(plant: Plant, body: ClockChange) -> Response:
    """Change the speed, pause or resume. What is left out stays as it is."""
    return await plant.answer("set_clock", **body.model_dump(exclude_none=True))


@router.post("/clock/step", response_model=Clock)
async def step_clock(plant: Plant, body: Steps | None = None) -> Response:
    """Advance a paused plant by whole steps, each with its controller's answer."""
    return await plant.answer("step_clock", **dict(body or {}))


@router.post("/reset", response_model=Clock)
async def reset_plant(plant: Plant) -> Response:
    """Return the plant and its controller to time zero. The speed and a pause are kept."""
    return await plant.answer("reset_plant")
