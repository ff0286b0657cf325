// What became of a payment, by its end-to-end id, its id or its reference, and who did it.
MATCH (:Entity {book: $book})-[x:INSTRUCTS|PAID]->()
WHERE $payment IN [x.id, x.reference]
WITH collect(x.id) + collect(x.instruction) AS ids
CALL (ids) {
  MATCH (n:BookEntries {book: $book, of: 'instruction'})
  UNWIND [i IN range(0, size(n.subject) - 1) WHERE n.subject[i] IN ids] AS i
  RETURN n.event AS event, 1 AS place, n.subject[i] AS id, n.kind[i] AS what,
    n.currency[i] AS currency, n.amount_minor[i] AS amount_minor, n.reference[i] AS reason
  UNION ALL
  MATCH (:Entity {book: $book})-[p:PAID]->()
  WHERE p.id IN ids OR p.instruction IN ids OR p.reverses IN ids
  RETURN p.event AS event, 2 AS place, p.id AS id,
    CASE WHEN p.is_return THEN 'came back' WHEN p.amount_minor < 0 THEN 'reversed' ELSE 'paid' END
      + ' on ' + toString(p.date) AS what,
    p.currency AS currency, p.amount_minor AS amount_minor, '' AS reason
}
MATCH (e:BookEvent {book: $book, number: event})
RETURN 'E' + event AS event, e.at AS at, e.by AS by, e.kind AS command, id, what, currency,
  amount_minor, CASE reason WHEN '' THEN e.what ELSE reason END AS note
ORDER BY e.number, place
