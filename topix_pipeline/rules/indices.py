"""What an index is. The shipped ones are in indices.toml; users add theirs in topix.toml."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from topix_pipeline.rules.classification import MARKETS, SECTORS, SIZES

TOPIX = "topix"
Factor = Literal["liquidity", "cap", "transition"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _one_of(known: tuple[str, ...]) -> AfterValidator:
    def check(value: str) -> str:
        if value not in known:
            raise ValueError(f"'{value}' is not one of {', '.join(known)}")
        return value

    return AfterValidator(check)


Code = Annotated[str, Field(pattern=r"^[0-9][0-9A-Z]{3}$")]
SectorCode = Annotated[str, _one_of(tuple(SECTORS))]
Market = Annotated[str, _one_of(MARKETS)]
Size = Annotated[str, _one_of(tuple(SIZES))]
Fraction = Annotated[float, Field(gt=0, le=1)]


class IndexDefinition(Section):
    name: str = Field(description="Name for people.")
    universe: Literal["topix", "listed"] = Field(
        "topix", description="TOPIX constituents, or every listed domestic common stock."
    )
    sectors: tuple[SectorCode, ...] = Field((), description="Only these of the 33 sectors.")
    exclude_sectors: tuple[SectorCode, ...] = Field((), description="All but these sectors.")
    exclude_financial_holdings: bool = Field(
        False, description="Leave out bank and insurance holding companies."
    )
    sizes: tuple[Size, ...] = Field((), description="Only these size classes.")
    markets: tuple[Market, ...] = Field((), description="Only these market segments.")
    markets_on: date | None = Field(None, description="Test `markets` on this day alone.")
    members: tuple[Code, ...] = Field((), description="Only these codes.")
    member_list: bool = Field(False, description="Only the codes in the `index_members` input.")
    top: int | None = Field(None, gt=0, description="The largest N at each rebalance.")
    formula: Literal["market_cap", "price_average", "equal", "modified"] = Field(
        "market_cap", description="Index Calculation Guidebook I.2."
    )
    weights: dict[Code, Fraction] = Field(
        {}, description="Theoretical weights for `modified`. Without any: float market value."
    )
    float_method: Literal["jpx", "ftse", "none"] = Field("jpx", description="Whose free float.")
    factors: tuple[Factor, ...] = Field(
        ("liquidity", "cap", "transition"), description="The TOPIX factors that apply."
    )
    cap: Fraction | None = Field(None, description="The index's own weight limit at a rebalance.")
    rebalance_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(
        (), description="Rebalance on these months' last business day, at the day before's prices."
    )
    base_date: date | None = Field(None, description="The day on which the level is `base_value`.")
    base_value: float = Field(1000.0, gt=0, description="The base point.")
    last_day: date | None = Field(None, description="The last day that has a level.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.weights and self.formula != "modified":
            raise ValueError("`weights` needs formula = 'modified'")
        if self.markets_on and not self.markets:
            raise ValueError("`markets_on` needs `markets`")
        if self.cap and self.top and self.cap * self.top < 1:
            raise ValueError(f"{self.top} stocks cannot all stay within a cap of {self.cap}")
        return self

    @property
    def is_rebalanced(self) -> bool:
        return bool(self.top or self.cap or self.member_list or self.formula != "market_cap")

    @property
    def has_topix_shares(self) -> bool:
        """Its index shares are TOPIX's, and so on the scale of the latest observation."""
        return (self.universe, self.formula, self.float_method) == (TOPIX, "market_cap", "jpx")
