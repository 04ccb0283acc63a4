"""Each stock's own facts on the index calendar: corporate actions, shares, prices and dividends."""
