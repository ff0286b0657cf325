// One run against another: the payments that differ, day by day.
MATCH (a:Run {id: $run, status: 'published'}), (b:Run {id: $other, status: 'published'})
UNWIND [a, b] AS r
MATCH (d)-[p:PAYS {run_id: r.id}]->(c)
WITH r.dates[p.period - 1] AS date, d.id AS debtor, c.id AS creditor, p.currency AS currency,
  sum(CASE r WHEN a THEN p.amount_minor ELSE 0 END) AS run_minor,
  sum(CASE r WHEN b THEN p.amount_minor ELSE 0 END) AS other_minor
WHERE run_minor <> other_minor
RETURN date, debtor, creditor, currency, run_minor, other_minor
ORDER BY date, currency, debtor, creditor
