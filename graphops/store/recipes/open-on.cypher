// The invoices that were open when a business date was closed, or the last one before it.
MATCH (b:Book {name: $book})
CALL (b) {
  MATCH (b)-[:CLOSED]->(d:BusinessDay) RETURN d.date AS day, d.book_version AS version
  UNION ALL
  MATCH (r:Run {book: $book, what_if: false}) WHERE r.status IN ['published', 'pruned']
  RETURN r.business_date AS day, r.book_version AS version
}
WITH day, version WHERE day <= date($date)
WITH day, version ORDER BY day DESC, version DESC LIMIT 1
CALL (version) {
  MATCH (d:Entity {book: $book})-[o:OWES|OWED]->(c)
  RETURN o.id AS invoice, [d.id, c.id, o.currency] AS pair, o.open_minor AS open
  UNION ALL
  // Today's open amounts, less what has changed since.
  MATCH (e:BookEvent {book: $book}) WHERE e.book_version > version
  WITH min(e.number) AS since
  MATCH (n:BookEntries {book: $book, of: 'invoice'}) WHERE n.event >= since
  WITH n.subject AS subjects, n.amount_minor AS changes
  UNWIND range(0, size(subjects) - 1) AS i
  RETURN subjects[i] AS invoice, null AS pair, -changes[i] AS open
}
WITH day, invoice, max(pair) AS pair, sum(open) AS open
WHERE open > 0 AND ($entity IS NULL OR $entity IN pair[..2])
RETURN day AS business_date, invoice, pair[0] AS debtor, pair[1] AS creditor, pair[2] AS currency,
  open AS open_minor
ORDER BY currency, debtor, creditor, invoice
