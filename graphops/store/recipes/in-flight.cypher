// The payments that were released, and that no bank report or confirmation has ended yet.
MATCH (d:Entity {book: $book})-[x:INSTRUCTS {status: 'released'}]->(c)
WHERE coalesce(x.role, '') <> 'netted'
RETURN x.id AS id, x.date AS date, d.id AS debtor, c.id AS creditor, x.currency AS currency,
  x.amount_minor - x.settled_minor AS amount_minor,
  coalesce('E' + x.release, 'draft') AS release, x.file AS file
ORDER BY date, debtor, creditor, currency
