"""One store: a gas cavern, a battery or a swing contract. See docs/case-files.md.

What a case says                       What it is made into
  case         its sections              contract      the whole case as a problem
                                         portfolio     the same for several stores
  terms        those of the asset        asset         the store, which a battery backtest shares
  fields       kinds of value            rates         its rates, ratchets and costs
  case_errors  what is wrong             schedule      its terms by step
  calendar     dates and discounting     band          the inventories that can meet its limits
  prices       the spot price            cycles        a limit on its cycles
                                         landmarks     where its value bends
                                         planner       its best plan at known prices
                                         value_curves  one step of that plan
"""
