"""The shapes of the read API. Energy is in kWh, money in whole units, and times are local."""

from pydantic import BaseModel, Field


class MemberDetails(BaseModel):
    id: str
    number: int = Field(description="The id on the chain.")
    name: str
    meters: list[str]
    role: str
    source: str
    joined: str | None
    left: str | None
    account: str
    meter_key: str
