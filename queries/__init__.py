"""Questions asked of a model: filters, sums over forests, and the results made from them."""
