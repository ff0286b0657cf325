// A party's open debts and claims from run to run, before each run's set-off and payments.
MATCH (p:Entity {book: $book, id: $entity})-[o:OWES|OWED]-()
WITH o.currency AS currency, startNode(o) = p AS is_debt, collect(o.id) AS invoices,
  sum(o.open_minor) AS open_now
CALL (invoices) {
  MATCH (n:BookEntries {book: $book, of: 'invoice'})
  WITH n.event AS event, n.subject AS subjects, n.amount_minor AS changes
  UNWIND [i IN range(0, size(subjects) - 1) WHERE subjects[i] IN invoices | changes[i]] AS change
  WITH event, sum(change) AS change
  MATCH (e:BookEvent {book: $book, number: event})
  RETURN collect([e.book_version, change]) AS changes
}
MATCH (first:BookEvent {book: $book})
WITH currency, is_debt, open_now, changes, min(first.book_version) AS known_from
MATCH (r:Run {book: $book, what_if: false})
WHERE r.status IN ['published', 'pruned'] AND r.book_version >= known_from
WITH r, currency, is_debt, reduce(
  open = open_now, later IN [each IN changes WHERE each[0] > r.book_version] | open - later[1]
) AS open
WITH r, currency, sum(CASE WHEN is_debt THEN open ELSE 0 END) AS debts,
  sum(CASE WHEN is_debt THEN 0 ELSE open END) AS claims
ORDER BY currency, r.number
RETURN r.business_date AS business_date, r.id AS run, currency, debts AS debts_minor,
  claims AS claims_minor, claims - debts AS net_minor
