// The newest payments that are booked as made. A negative one reverses another.
MATCH (d:Entity {book: $book})-[p:PAID]->(c)
RETURN p.id AS id, p.date AS date, d.id AS debtor, c.id AS creditor, p.currency AS currency,
  p.amount_minor AS amount_minor, p.instruction AS end_to_end_id, p.reference AS reference,
  p.reverses AS reverses, coalesce(p.role, 'payment') AS role
ORDER BY p.event DESC, size(id), id LIMIT toInteger($limit)
