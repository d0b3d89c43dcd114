# Two alpine lakes above a small pond, for a year. Water is counted by the GWh that it makes at the
# highest head, so a lower head is a lower efficiency. The figures are invented.
calendar: {first: 2027-04-01, steps: 26, step: 2W}
stores:
  - name: high lake
    capacity: 120
    start: 20%
    end: spot
    withdraw: 14
    inflow: {2027-04-01: 4, 2027-05-15: 16, 2027-08-01: 6, 2027-11-01: 1.5}
    into: pond
    inject: 4  # pumped up from the pond
    inject_efficiency: 75%
  - name: side lake
    capacity: 40
    start: 30%
    end: spot
    withdraw: 6
    withdraw_efficiency: 70%
    inflow: {2027-04-01: 5, 2027-06-15: 4, 2027-09-01: 2}
    into: pond
  - {name: pond, capacity: 10, start: 50%, minimum: 20%, withdraw: 8, withdraw_efficiency: 40%, inflow: 1}
inflows: {reversion: 8, volatility: 1.4, correlation: -0.3}
price:
  forward: {Q2-27: 62, Q3-27: 58, Q4-27: 84, Q1-28: 92}
  factors: [{reversion: 10, volatility: 1.1}]
