// The money that a plan with net settlement moves, with the rate of each transfer's currency.
MATCH (r:Run {id: $run, status: 'published'})
MATCH (payer)-[t:TRANSFERS {run_id: r.id}]->(payee)
RETURN r.dates[t.period - 1] AS date, payer.id AS payer, payee.id AS payee, t.currency AS currency,
  t.amount_minor AS amount_minor,
  [at IN range(0, size(r.rate_currencies) - 1)
    WHERE r.rate_currencies[at] = t.currency | r.rates_per_base[at]][0] AS per_base,
  r.base_currency AS base
ORDER BY date, currency, payer, payee
