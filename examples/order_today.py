"""Today's orders for a small catalogue, the most urgent first."""

from pathlib import Path

import mdp_exp

here = Path(__file__).parent
orders = mdp_exp.order(
    here / "data/sales.csv",
    stock=here / "data/stock.csv",
    period="week",
    unit_cost=10,
    holding_rate="25%",
    lost_margin=4,
    lead_time="2 weeks",
)
for row in orders.sort_values("risk", ascending=False).itertuples():
    print(f"{row.item}: {row.reason}")
print(f"In all: {orders['order_value'].sum():,.2f}")
