"""With baskets alone, the re-evaluation is forecast by float market value."""

import pandas as pd
import pytest

from topix_pipeline.forecasting.forecast import forecast
from topix_pipeline.rules.reviews import Review


def test_stocks_in_transition_are_ranked_on_their_whole_float(market):
    # Whole floats of 12 × 7.9, 2.5, 1.5 and 1.2 make 100. The last two are held at 0.875. With
    # 2001 the cumulative share passes 97%, so its 2.5 is the line.
    values = dict.fromkeys(map(str, range(1001, 1013)), 7.9) | {
        "2001": 2.5,
        "2002": 1.5,
        "2003": 1.2,
    }
    rows = pd.DataFrame(
        {"code": list(values), "quantity": [1e7 * each for each in values.values()]}
    )
    rows.loc[rows["code"] > "2001", "quantity"] *= 0.875
    rows = rows.assign(fund="1306", price=1000, name="KAKU " + rows["code"])
    market.write(
        baskets=pd.concat(rows.assign(date=day) for day in ("2026-12-01", "2026-12-02")),
        transition_list="code,date\n2002,2026-10-30\n2003,2026-10-30",
    ).run(indices=())
    made = forecast(market.data, market.out, Review(2027, 10))
    judged = made.rows.set_index("code").dropna(subset="selection")
    assert judged["value_rank"].to_dict() == {"2002": 1, "2003": 2}
    assert list(judged["value_margin"]) == pytest.approx([1.5 / 2.5 - 1, 1.2 / 2.5 - 1], abs=1e-4)
    assert list(judged["name"]) == ["KAKU 2002", "KAKU 2003"]
    assert judged[["traded_value_ratio", "float_market_value"]].isna().all(axis=None)
    assert any("traded value test and the stocks outside TOPIX" in str(note) for note in made.notes)
