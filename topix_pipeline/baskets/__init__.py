"""ETF baskets → what they show of the index."""
