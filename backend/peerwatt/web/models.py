"""The shapes of the read API. Energy is in kWh, money in whole units, and times are local."""

from typing import Literal

from pydantic import BaseModel, Field

Step = Literal["slot", "hour", "day", "month"]
Side = Literal["buy", "sell"]
Column = list[float | None]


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


class MemberState(MemberDetails):
    balance: float = Field(description="Negative for a debt.")
    last_reading: str | None = Field(description="Its end, if within a week of the newest of all.")
    silent: bool


class Members(BaseModel):
    newest_reading: str | None
    members: list[MemberState]


class Balance(BaseModel):
    balance: float
    debt: float
    pending_debit: float
    pending_credit: float
    withdrawable: float


class Bill(BaseModel):
    net_cost: float
    baseline_cost: float = Field(description="The same energy from and to the grid alone.")
    saving: float
    bought_kwh: float
    sold_kwh: float
    grid_import_kwh: float
    grid_export_kwh: float


class BillOverTime(BaseModel):
    totals: Bill
    step: Step
    start: list[str]
    net_cost: Column
    baseline_cost: Column


class Totals(BaseModel):
    traded_kwh: float
    fossil_kwh: float = Field(description="The part of `traded_kwh` from fossil sellers.")
    grid_import_kwh: float
    grid_export_kwh: float
    net_cost: float
    baseline_cost: float
    saving: float


class Indicators(BaseModel):
    self_sufficiency: float | None = Field(description="Traded over traded and imported.")
    self_consumption: float | None = Field(description="Traded over traded and exported.")
    co2_kg: float
    co2_avoided_kg: float = Field(description="Against buying the traded energy from the grid.")
    grid_co2: float = Field(description="The assumed kg per kWh from the grid.")
    fossil_co2: float


class Series(BaseModel):
    """One value for each step, or null where nothing is settled."""

    step: Step
    start: list[str]
    traded_kwh: Column
    fossil_kwh: Column
    grid_import_kwh: Column
    grid_export_kwh: Column
    saving: Column
    buy: Column
    sell: Column
    buyers_price: Column = Field(description="Through a hub, it includes the grid's share.")
    sellers_price: Column


class Overview(BaseModel):
    members: int
    rounds: int
    totals: Totals
    indicators: Indicators
    series: Series


class Revision(BaseModel):
    revision: int
    stage: Literal["plan", "delivery"]
    held: bool
    inputs_root: str
    transactions: list[str]


class Round(BaseModel):
    round: int = Field(description="Its first slot.")
    start: str
    end: str
    slots: int
    mechanism: str
    status: Literal["open", "planned", "settled", "held", "released", "void"]
    revision: int = Field(description="The one in force, or zero.")
    totals: Totals | None


class Rounds(BaseModel):
    rounds: list[Round] = Field(description="The latest first.")
    next: int | None = Field(description="Pass it as `before` for the next page.")


class Party(BaseModel):
    label: str
    kind: Literal["member", "you", "group"]
    kwh: float


class Flow(BaseModel):
    seller: int = Field(description="A place in `sellers`.")
    buyer: int
    kwh: float


class Supply(BaseModel):
    """Who supplied whom. Small parties are grouped, and a hub's energy is shared pro rata."""

    sellers: list[Party] = []
    buyers: list[Party] = []
    flows: list[Flow] = []


class RoundDetail(Round):
    previous: int | None
    next: int | None
    terms_transaction: str
    revisions: list[Revision]
    series: Series
    supply: Supply


class Trade(BaseModel):
    start: str
    kind: str
    payer: str
    payee: str
    kwh: float
    amount: float
    round: int
    revision: int
    transaction: str


class Trades(BaseModel):
    trades: list[Trade]
    next: str | None = Field(description="Pass it as `after` for the next page.")


class Reading(BaseModel):
    slot: int
    start: str
    import_kwh: float | None
    export_kwh: float | None
    quality: str = Field(description="actual, estimated or missing.")


class MeterReadings(BaseModel):
    readings: list[Reading]


class OrderState(BaseModel):
    slot: int
    start: str
    side: Side
    kwh: float
    price: float
    filled_kwh: float | None
    outcome: str = Field(description="`open` until the round is planned.")
    reason: str


class Band(BaseModel):
    slot: int
    start: str
    sell: float
    buy: float


class OrderSheet(BaseModel):
    open_until: str | None = Field(description="The gate, while the round takes orders.")
    bands: list[Band] = Field(description="An order's price lies from `sell` to `buy`.")
    orders: list[OrderState]
