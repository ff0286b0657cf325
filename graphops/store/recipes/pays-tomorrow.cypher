// What an entity has to pay on the plan's next day, or on a given date.
MATCH (r:Run {id: $run, status: 'published'})
MATCH (:Entity {book: $book, id: $entity})-[p:PAYS]->(creditor)
WHERE p.run_id = r.id AND p.amount_minor > coalesce(p.confirmed_minor, 0)
  AND r.dates[p.period - 1] = coalesce(date($date), r.dates[r.confirmed_period])
RETURN r.dates[p.period - 1] AS date, p.at AS at, creditor.id AS creditor, p.currency AS currency,
  p.amount_minor - coalesce(p.confirmed_minor, 0) AS amount_minor
ORDER BY currency, creditor
