database: "${DATABASE}"
reports: {pdf: false}
email:
  host: 127.0.0.1
  port: "${MAIL_PORT}"
  security: none
  from: risk@example.com
  to: [desk@example.com]
books:
  main:
    source: {kind: file, path: prices.csv}
    currency: USD
    currencies: {DDD: EUR, "*": USD}
    fx: {kind: file, path: rates.csv}
    universe: [AAA, BBB, CCC, DDD, LATE]
    benchmark: INDEX
    window: 120
    level: 0.95
    lag: 3
    capital: 1000000
    alerts: {var_limit: 0.009, worst_var_limit: 0.15, drawdown_limit: 0.04}
    strategies:
      - dr
      - mdp
      - {name: policy, kind: fixed, weights: {AAA: 0.6, BBB: 0.4}}
      - {name: actual, kind: fixed, holdings: holdings.csv}
      - {name: undated, kind: fixed, holdings: undated.csv}
