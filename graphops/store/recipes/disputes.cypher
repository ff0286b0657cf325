// Every dispute, the open ones first, with how and by whom it was ended.
MATCH (x:BookException {book: $book, kind: 'dispute'})
OPTIONAL MATCH (e:BookEvent {book: $book, number: x.ended_by})
RETURN x.id AS id, x.invoice AS invoice, x.debtor AS debtor, x.creditor AS creditor,
  x.currency AS currency, x.amount_minor AS amount_minor, x.party AS party, x.code AS reason,
  x.raised_at AS since, coalesce(x.decision, x.status) AS outcome, e.by AS ended_by
ORDER BY x.status <> 'open', since, id
