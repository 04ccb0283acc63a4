"""What was forecast before JPX spoke."""

from topix_pipeline.contracts.table import Day, Flag, Table, column, dated, optional, stock_code


class Forecasts(Table):
    """Each forecast that the job `record_forecast` made before the announcement.

    Rows are only ever added: no run or restatement changes them. `topix backtest` scores them.
    """

    announced_on: Day = column("The review's announcement date.")
    made_on: Day = column("The day that the forecast was made, in Tokyo.")
    code: str = stock_code()
    is_due: Flag = column("The company's FFW is under review.")
    current_ffw: float = optional("As used in the index before the review.", gt=0, le=1)
    forecast_ffw: float = optional("The likeliest value after it.", gt=0, le=1)
    probability: float = optional("That JPX's value is that. Empty with no report.", ge=0, le=1)
    priced_on: Day = optional("The day of `price`.")
    price: float = optional("The last price, in yen.", gt=0)
    current_weight: float = optional("In TOPIX before the review, at those prices.", ge=0, le=1)
    forecast_weight: float = optional("After it.", ge=0, le=1)

    class Config:
        name = "forecasts"
        metadata = dated("announced_on", known_on="made_on")
        unique = ("announced_on", "made_on", "code")
