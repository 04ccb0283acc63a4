"""The settings in topix.toml. Each assumption stands where no published rule was found."""

from collections.abc import Collection
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from topix_pipeline.errors import did_you_mean
from topix_pipeline.rules.indices import TOPIX, Fraction, IndexDefinition, Section
from topix_pipeline.rules.parameters import rule_file

Month = Annotated[int, Field(ge=1, le=12)]


class Start(Section):
    day: date = Field(alias="date", description="The opening day, a business day.")
    level: float = Field(gt=0, description="TOPIX at that day's close.")


class Assumptions(Section):
    removal_days: int = Field(
        4, ge=1, description="Business days from a delisting or alert designation to removal."
    )
    notice_days: int = Field(
        1,
        ge=1,
        description="Business days of notice that a share change needs; with fewer it becomes "
        "an `other_adjustment`.",
    )
    month_end_days: int = Field(
        2,
        ge=1,
        description="An `other_adjustment` that is notified within this many business days of a "
        "month's end waits for the next month's end.",
    )
    allotted_shares_are_non_free_float: bool = Field(
        True, description="A third-party allotment leaves the number of float shares unchanged."
    )
    strategic_step_shares: tuple[Fraction, Fraction] = Field(
        (1 / 3, 2 / 3),
        description="Share of the 2022 strategic-holdings change done by its first two steps.",
    )
    strategic_max_fall: Fraction = Field(
        0.1, description="The most that an FFW fell in that change, until its next review."
    )
    low_liquidity_share: float = Field(
        0.08, ge=0, le=1, description="Share of constituents that the turnover screen picks."
    )
    cap_base_month: Month = Field(8, description="The cap is measured at this month's end.")
    cap_effective_month: Month = Field(
        10, description="The cap applies for a year from this month's last business day."
    )
    cap_is_iterated: bool = Field(True, description="Cap again until no weight is above the cap.")
    halted_factor: Fraction = Field(
        0.6, description="The transition factor of a stock whose reduction halted in 2023."
    )
    ranking_for_each_threshold: bool = Field(
        True,
        description="Entry and staying each rank the stocks that pass their own ratio test; "
        "otherwise both use the staying test's ranking.",
    )
    crossing_stock_is_in: bool = Field(
        True, description="The stock that crosses a cumulative market value line is inside it."
    )
    new_listing_coverage: float = Field(
        0.95, ge=0, le=1, description="From 2026-10-30 a new listing enters inside this top share."
    )
    first_tax_year: int = Field(
        2004, ge=1993, description="The 7% withholding, and so net total return, starts this year."
    )
    ftse_buffers: tuple[float, float] = Field(
        (0.03, 0.01),
        description="Outside June, the move that a FTSE float above 15%, and a lower one, needs.",
    )
    ftse_cut_off_months: int = Field(
        2, ge=1, le=3, description="FTSE's cut-off is the month end so many months before a review."
    )


class Checks(Section):
    max_unpriced_count: Fraction = Field(
        0.5,
        description="An index has no level on a day when more than this share of its stocks has no "
        "price. For TOPIX the run stops.",
    )
    max_unpriced_weight: Fraction = Field(
        0.2, description="The same, when five or more stocks with more than this weight have none."
    )
    min_coverage: Fraction = Field(
        0.95, description="An index has a level only if this share of its members can be valued."
    )
    max_weight_gap_bp: float = Field(
        5.0, gt=0, description="Warn when a weight is this far from the latest weights file."
    )
    max_tracking_bp: float = Field(
        5.0,
        gt=0,
        description="Warn when a level is this far from its close, or is corrected by more.",
    )


class Levels(Section):
    follow_official_close: bool | None = Field(
        None,
        description="Whether a price level is corrected to its official close. By default it is on "
        "days priced from baskets, and not on days with your own prices.",
    )


class FreeFloat(Section):
    treatment: dict[str, Literal["free_float", "non_free_float"]] = Field(
        {}, description="By holder class, where it should differ from JPX's observed practice."
    )
    accept_proposals_above: float | None = Field(
        None, ge=0, le=1, description="Apply an extraordinary proposal that moves an FFW by more."
    )
    max_report_age_years: int = Field(
        3, ge=1, description="A table that later reports lack is carried forward for this long."
    )
    default_ffw: float | None = Field(
        None,
        gt=0,
        le=1,
        description="For a stock that enters TOPIX with no report and no official FFW, until its "
        "first review. By default it is `default_ffw` under `[forecast]`.",
    )
    unreported_per_partner: float = Field(
        0.005,
        ge=0,
        le=0.05,
        description="If you set it, a report that lacks some tables is taken to hide this share "
        "of the company for each business partner among its ten largest holders. That replaces the "
        "fitted allowance, and 0 turns it off.",
    )

    @field_validator("treatment")
    @classmethod
    def _known_classes(cls, treatment: dict[str, Any]) -> dict[str, Any]:
        classes = rule_file("holder_classes.toml")
        for name in treatment.keys() - classes.keys():
            raise ValueError(
                f"'{name}' is no holder class.{did_you_mean(name, classes)}".rstrip(".")
            )
        return treatment


class Forecast(Section):
    default_ffw: float = Field(
        0.35, gt=0, le=1, description="For a candidate outside TOPIX that has no report."
    )


class Runs(Section):
    keep_days: int | None = Field(
        None,
        ge=1,
        description="Remove this folder's own runs from Dagster's history after so many days. "
        "By default they are kept.",
    )


class DailyFiles(Section):
    folder: str | None = Field(
        None,
        min_length=1,
        description="Where `topix update` and the schedules write each day's files. A relative "
        "path starts at the output folder. By default none are written.",
    )
    indices: list[str] = Field([TOPIX], min_length=1, description="The indices in those files.")


class Settings(Section):
    fictional: bool = Field(False, description="The market is made up, and outputs say so.")
    start: Start | None = None
    assumptions: Assumptions = Assumptions()
    checks: Checks = Checks()
    levels: Levels = Levels()
    ffw: FreeFloat = FreeFloat()
    forecast: Forecast = Forecast()
    runs: Runs = Runs()
    daily_files: DailyFiles = DailyFiles()
    indices: dict[Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$")], IndexDefinition] = Field({})

    @field_validator("indices", mode="before")
    @classmethod
    def _amend_shipped(cls, given: Any) -> Any:
        """A table under a shipped id changes only the fields that it gives."""
        if not isinstance(given, dict):
            return given
        if TOPIX in given:
            raise ValueError("TOPIX itself cannot be redefined; give your index another id")
        shipped = rule_file("indices.toml")
        return {
            index_id: {"name": index_id, **shipped.get(index_id, {}), **fields}
            if isinstance(fields, dict)
            else fields
            for index_id, fields in given.items()
        }

    @model_validator(mode="after")
    def _daily_files_are_of_known_indices(self) -> Self:
        for index_id in self.daily_files.indices:
            if index_id != TOPIX and index_id not in self.all_indices:
                hint = did_you_mean(index_id, list(self.all_indices))
                raise ValueError(f"[daily_files] names '{index_id}', which is no index.{hint}")
        return self

    @cached_property
    def all_indices(self) -> dict[str, IndexDefinition]:
        shipped = {key: IndexDefinition(**f) for key, f in rule_file("indices.toml").items()}
        return shipped | self.indices

    def without_shipped_indices(self, but: Collection[str] = ()) -> Self:
        """A copy with only TOPIX, these and what the user's files can name, for a dry run."""
        with_lists = [key for key, index in self.all_indices.items() if index.member_list]
        copy, kept = self.model_copy(), (TOPIX, *self.indices, *with_lists, *but)
        vars(copy)["all_indices"] = {key: self.all_indices[key] for key in kept}
        return copy

    @property
    def default_ffw(self) -> float:
        """The FFW of a constituent that has no report and no official value."""
        return self.ffw.default_ffw or self.forecast.default_ffw

    @property
    def size_indices(self) -> list[str]:
        """The indices whose members depend on size classes."""
        return [key for key, index in self.all_indices.items() if index.sizes]
