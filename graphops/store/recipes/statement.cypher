// An entity's set-offs and payments in a plan: what it gives is negative, what it gets positive.
MATCH (r:Run {id: $run, status: 'published'})
MATCH (e:Entity {book: $book, id: $entity})-[x:SETS_OFF|PAYS]-(counterparty)
WHERE x.run_id = r.id
WITH r, x, counterparty, CASE WHEN startNode(x) = e THEN -1 ELSE 1 END AS sign
RETURN coalesce(x.period, 0) AS period, r.dates[coalesce(x.period, 1) - 1] AS date,
  CASE type(x) WHEN 'PAYS' THEN 'payment' ELSE 'set-off' END AS kind,
  counterparty.id AS counterparty, x.liability_id AS liability, x.currency AS currency,
  sign * x.amount_minor AS amount_minor,
  sign * CASE WHEN x:SETS_OFF AND r.set_off_confirmed THEN x.amount_minor
    ELSE coalesce(x.confirmed_minor, 0) END AS confirmed_minor
ORDER BY currency, period, counterparty, liability
