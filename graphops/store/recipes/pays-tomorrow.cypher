// What an entity has to pay on the plan's next day, or on a given date. Released files are left out.
MATCH (r:Run {id: $run, status: 'published'})
MATCH (debtor:Entity {book: $book, id: $entity})-[p:PAYS|TRANSFERS]->(creditor)
WHERE p.run_id = r.id AND p:PAYS = (coalesce(r.settlement, 'pairs') = 'pairs')
  AND p.amount_minor > coalesce(p.confirmed_minor, 0)
  AND r.dates[p.period - 1] = CASE WHEN $date IS NULL THEN r.dates[r.confirmed_period] ELSE date($date) END
  AND NOT EXISTS {
    (debtor)-[x:INSTRUCTS {run_id: r.id, period: p.period, status: 'released'}]->(creditor)
    WHERE x.currency = p.currency AND x.release IS NOT NULL AND x.file IS NOT NULL
  }
RETURN r.dates[p.period - 1] AS date, p.at AS at, creditor.id AS creditor, p.currency AS currency,
  p.amount_minor - coalesce(p.confirmed_minor, 0) AS amount_minor
ORDER BY currency, creditor
