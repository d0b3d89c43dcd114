# Costs and known prices, from the C# sample of the cmdty/storage library.
calendar: {first: 2019-09-15, steps: 16, step: 1D}
store:
  capacity: 1100.74
  start: 50
  end: empty
  inject: 5.26
  withdraw: 14.74
  inject_cost: 0.48
  withdraw_cost: 0.74
price:
  forward: {2019-09-15: 56.6, 2019-09-23: 144.41}
