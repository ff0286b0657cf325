// The outside cash that a plan injects, by entity and day.
MATCH (r:Run {id: $run, status: 'published'})-[i:INJECTS]->(e:Entity)
RETURN i.period AS period, r.dates[i.period - 1] AS date, e.id AS entity, i.currency AS currency,
  i.amount_minor AS amount_minor
ORDER BY currency, period, entity
