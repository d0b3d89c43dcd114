# Four batteries behind one connection of 2 MW, for two days. Amounts are in MWh.
calendar: {first: 2027-04-01, steps: 48, step: 1h}
stores:
  - {name: new, capacity: 4, inject: 1, withdraw: 1, inject_efficiency: 92%, wear_cost: 0.5}
  - {name: fast, capacity: 2, inject: 2, withdraw: 2, inject_efficiency: 90%, wear_cost: 1}
  - {name: old, capacity: 3, inject: 1, withdraw: 1, inject_efficiency: 82%, max_cycles: 1.5}
  - {name: flow, capacity: 8, inject: 1, withdraw: 1, inject_efficiency: 75%, start: 50%, end: 50%}
limit: {buy: 2, sell: 2}
price:
  # Invented: cheap at night and at noon, dear in the morning and the evening.
  forward:
    2027-04-01 00:00: 55
    2027-04-01 06:00: 85
    2027-04-01 10:00: 40
    2027-04-01 17:00: 110
    2027-04-01 21:00: 60
    2027-04-02 06:00: 80
    2027-04-02 10:00: 35
    2027-04-02 17:00: 100
    2027-04-02 21:00: 65
    2027-04-03 00:00: 65
  factors: [{reversion: 1400, volatility: 15}]
