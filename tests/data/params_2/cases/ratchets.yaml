# Ratchets, three factors and discounting, from the Python README of the cmdty/storage library.
calendar: {first: 2021-04-25, steps: 341, step: 1D}
store:
  capacity: 7000
  start: 1500
  end: empty
  inject_cost: 0.01
  withdraw_cost: 0.025
  ratchets:
    - {inventory: 0, inject: 250, withdraw: 150}
    - {inventory: 2000, inject: 175, withdraw: 200}
    - {inventory: 5000, inject: 155, withdraw: 260}
    - {inventory: 7000, inject: 132, withdraw: 275}
price:
  forward: ratchets_curve.csv
  factors:
    - {reversion: 91, volatility: 0.85}
    - {reversion: 0, volatility: 0.30}
    - {reversion: 0, volatility: 0.19, loading: {amplitude: 0.5, peak: 2021-02-01}}
discount:
  rate:
    2021-04-25: 0.005
    2021-06-01: 0.006
    2021-08-01: 0.0072
    2021-12-01: 0.0087
    2022-04-01: 0.0101
    2022-12-01: 0.0115
  settlement_day: 20
